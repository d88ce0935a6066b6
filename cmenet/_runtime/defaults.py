"""The defaults that the command and the library share. `cmenet --help` must not need NumPy."""

ERROR_RATE = 0.05  # the convention of the field
FINDINGS_CODING = "all"
MATCH_BY = "any"
MAX_CONDITIONS = 1
SELECTION = SEARCH = "auto"
COVARIATE_PENALTY = 0.0
STABILITY = 0
SEED = 0
MIN_COUNT = 0  # of a scan, and of a fit with a given penalty
TUNED_MIN_COUNT = "auto"  # of the findings, and of a tuned fit
TOP = 100  # effects that a scan lists
HARD_CALL_THRESHOLD = 0.1  # PLINK 2's

# Of the paper's designs
STRUCTURE, N_GROUPS, GROUP_SIZE, RHO, COEF = "siblings", 4, 2, 0.0, 1.0
# Of a simulated cohort
COHORT_MARKERS = 1_000  # it needs a block of linkage for each planted marker
N_CMES, CME_SHARE, N_CAUSES, HERITABILITY, FAMILY_SIZE, UNTYPED = 3, 0.03, 100, 0.3, 1, 0.0
