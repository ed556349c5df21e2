"""Screening by elementary effects (Morris 1991; Boukouvalas 2011, chapter 3)."""
