"""Resample one file into another, with its reports."""
