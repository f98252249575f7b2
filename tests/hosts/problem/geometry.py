def distances(x, y):
    return {"near": x**2 + y**2, "far": (x - 1) ** 2 + (y - 1) ** 2, "total": x + y}
