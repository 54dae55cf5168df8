"""The numbers behind the plots and the report, so that both show the same and neither computes."""
