//! Scoring, ranking and recovery of pruned models.
