"""Screening by elementary effects (Morris 1991; Boukouvalas 2010, chapter 3)."""
