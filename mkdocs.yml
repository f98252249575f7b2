site_name: pesmoc-dist
site_description: Constrained multi-objective optimisation of expensive simulations
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

# Each warning fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site must fetch nothing. Web fonts, `repo_url` and the plugin `offline` each would.
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra:
  generator: false
extra_css: [site.css]

plugins:
  - search:
      # Also at punctuation, so that `converged` finds `budget.converged`.
      separator: '[\s\-.,:=/()\[\]{}"]+'

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - How-to:
      - Describe a problem:
          - Formulas: how-to/formulas.md
          - Rules, optional parts and catalogues: how-to/spaces.md
          - Earlier data: how-to/data.md
      - Run a simulator:
          - Functions and commands: how-to/simulators.md
          - Reading outputs: how-to/outputs.md
          - Convergence, aborts and retries: how-to/convergence.md
          - Matching a curve: how-to/curves.md
          - Pipelines and disk space: how-to/pipelines.md
          - Failures and stopping: how-to/failures.md
      - Find a design that can be built:
          - Load cases: how-to/cases.md
          - Tolerances and uncertain inputs: how-to/scatter.md
          - Random simulators and noise: how-to/random.md
      - Spend less:
          - Tasks of unlike cost: how-to/decoupled.md
          - Coarse models: how-to/fidelity.md
          - Related studies: how-to/related.md
      - Use more machines:
          - Ray clusters: how-to/cluster.md
          - Long trials, SLURM and MPI: how-to/long-trials.md
          - Steering a running job: how-to/steering.md
      - Work from Python:
          - Optimize, ask and tell: how-to/python.md
          - Ray Tune and libEnsemble: how-to/adapters.md
      - Copy an example:
          - An aerofoil in XFOIL: examples/aerofoil.md
          - A cantilever in CalculiX: examples/cantilever.md
          - A diffuser in OpenFOAM: examples/diffuser.md
          - An amplifier in ngspice: examples/amplifier.md
          - A bracket in Python: examples/bracket.md
          - An amplifier over temperature and supply: examples/amplifier-corners.md
          - A cantilever with tolerances: examples/cantilever-tolerances.md
          - A random stock simulation: examples/stock.md
      - Explain a result: how-to/explain.md
      - Pick a design, and stop: how-to/deciding.md
      - Verify a design: how-to/verify.md
      - Troubleshooting: how-to/troubleshooting.md
  - Reference:
      - The config: reference/config.md
      - The run folder: reference/run-folder.md
      - The report: reference/report.md
      - MLflow: reference/mlflow.md
      - Stand-in values: reference/stand-ins.md
      - Python reference: reference/api.md
      - Glossary: reference/glossary.md
  - Explanation:
      - The method: explanation/method.md
      - Cases, scatter and chance: explanation/robust.md
      - Benchmarks: explanation/benchmarks.md
      - Speed: explanation/speed.md
      - Reliability: explanation/reliability.md
      - Accuracy: explanation/accuracy.md
      - The paper's experiment: explanation/paper.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md
