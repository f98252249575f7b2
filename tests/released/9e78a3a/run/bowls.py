def fine(params):
    x, y = params["x"], params["y"]
    return {"f": (x - 0.1) ** 2 + y**2, "g": (x - 0.9) ** 2 + y**2, "c": y - 0.3}


def rough(params):
    return {name: 1.1 * value for name, value in fine(params).items()}
