"""The one core beneath every use of readings: readings → replay → residuals → hypotheses → findings."""
