"""The largest input that is accepted. docs/reference/config.md states these."""

PARAMETERS = 200
CHOICES = 200  # of one parameter
ENCODED_COLUMNS = 1_000  # a number takes one, a categorical parameter one for each choice
OBJECTIVES = 16
CONSTRAINTS = 100
REQUIREMENTS = 200
FORMULAS = 200
CATALOGUE_ROWS = 100_000
CATALOGUE_COLUMNS = 200
MODELLED_COLUMNS = 16  # of a catalogue's numeric ones
RECORD_LINES = 1_000  # over which one row of a solver's table is wrapped
EXPRESSION_LENGTH = 2_000
NAME_LENGTH = 200
EVALUATIONS = 100_000  # of a budget, and rows of a table
START_DESIGNS = 10_000
PARALLEL = 10_000
SAMPLES = 256
PARETO_POINTS = 200
MAGNITUDE = 1e100  # of any number in a config, so that squares and differences stay finite
WHOLE_NUMBER = 10**15  # floats count exactly up to here
CONFIG_BYTES = 2**20
CONFIG_VALUES = 200_000  # with YAML aliases expanded
NESTING = 20
TABLE_BYTES = 100 * 2**20  # for a workbook, also once unpacked
TABLE_COLUMNS = 2_000
