from . import examples as examples
from .errors import DataError as DataError
from .errors import DataWarning as DataWarning
from .preparation import prepare as prepare
from .survey import SurveyData as SurveyData
