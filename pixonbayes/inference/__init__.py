"""The pixon loop, sampling, evidence and diagnostics. Nothing here touches a file or prints."""
