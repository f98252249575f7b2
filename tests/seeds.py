from itertools import islice


def usually(holds):
    """Whether `holds(seed)` for three seeds of eight.

    Of 1,000 such checks, 999 pass if it holds for four seeds in five, and 38 if it holds for one in ten.
    """
    return len(list(islice(filter(holds, range(8)), 3))) == 3
