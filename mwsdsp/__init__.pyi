from .blocks import Block as Block
from .bounds.certificate import Certificate as Certificate
from .config import Config as Config
from .driver import solve as solve
from .driver import upper_bound as upper_bound
from .errors import InputError as InputError
from .errors import MwsdspError as MwsdspError
from .errors import OutputError as OutputError
from .errors import SolverError as SolverError
from .errors import SolverUnavailableError as SolverUnavailableError
from .estimator import DisjointSubmatrices as DisjointSubmatrices
from .instance import Instance as Instance
from .preparation import Preparation as Preparation
from .pricing.problem import Priced as Priced
from .pricing.problem import PricingProblem as PricingProblem
from .pricing.problem import restricting as restricting
from .reading import ReadOptions as ReadOptions
from .reading import read_matrix as read_matrix
from .reports.page import write_report as write_report
from .result import Result as Result
from .result import Submatrix as Submatrix
from .rules import Rules as Rules
from .sweeping import Sweep as Sweep
from .sweeping import sweep as sweep
from .verification import verify as verify

__version__: str
