"""Formulas to design matrices. No part of a formula is ever run as code."""
