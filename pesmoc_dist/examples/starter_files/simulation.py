"""The simulation that problem.yaml names. Put your own in its place."""

LENGTH = 1000.0  # mm
LOAD = 2000.0  # N, at the free end
YOUNGS_MODULUS = 210e3  # MPa
DENSITY = 7.85e-6  # kg/mm^3


def simulate(params: dict) -> dict:
    """Take one design, and return a number for each objective and constraint.

    Raise an exception if the design cannot be simulated: the search learns to avoid such designs.
    """
    width, height = params["width"], params["height"]
    inertia = width * height**3 / 12
    return {
        "mass": DENSITY * width * height * LENGTH,
        "deflection": LOAD * LENGTH**3 / (3 * YOUNGS_MODULUS * inertia),
        "stress": LOAD * LENGTH * (height / 2) / inertia,
    }
