from .summaries import summarize as summarize
