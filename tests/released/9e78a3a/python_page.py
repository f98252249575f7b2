import pandas as pd

from pesmoc_dist import Optimizer, Problem, optimize


def simulate(params):
    width, height = params["width"], params["height"]
    return {
        "mass": 7.85e-3 * width * height,
        "sag": 4e7 / (width * height**3),
        "stress": 1.2e7 / (width * height**2),
    }


problem = Problem.from_dict(
    {
        "name": "beam",
        "parameters": {"width": {"low": 10, "high": 60}, "height": {"low": 20, "high": 120}},
        "objectives": {"mass": "minimize", "sag": "minimize"},
        "constraints": {"stress": {"max": 160}},
        "tasks": {"beam": {"function": simulate}},
        "budget": {"evaluations": 10},
        "noise": "none",
    }
)

result = optimize(problem, out="runs/beam")
print(result.front)

optimizer = Optimizer(problem)
optimizer.add({"width": 30, "height": 80}, {"mass": 18.84, "sag": 2.6})

while trials := optimizer.ask(2):
    for trial in trials:
        try:
            outputs = simulate(trial.params)
        except ArithmeticError as error:
            optimizer.fail(trial, str(error))
        else:
            optimizer.tell(trial, outputs)

print(optimizer.front())

points = pd.DataFrame({"width": [15, 40], "height": [100, 110]})
predicted = optimizer.predict(points)
recommended = optimizer.recommend(n=20)
gains = optimizer.acquisition(points)

later = Optimizer.load("runs/beam")
print(later.predict(points))

model, warp = optimizer.to_gpy()["sag"]
mean, variance = model.predict_noiseless(warp.inputs(points))
sag = warp.inverse(mean[:, 0])
