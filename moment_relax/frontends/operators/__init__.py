"""The hierarchy for noncommuting operators (Navascues, Pironio and Acin, 2008)."""
