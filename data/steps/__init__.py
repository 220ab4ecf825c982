"""The steps of `prepare`, from opened tables to `SurveyData`. `running.py` has their order."""
