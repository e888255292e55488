"""Count series: what days each row covers, and whether it is what the study says."""
