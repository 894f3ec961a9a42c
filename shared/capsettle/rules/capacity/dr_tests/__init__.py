"""PJM's tests of Demand Resources and PRD (Attachment DD §11A; RAA Schedule 6.1 §L; Manual 18 §8.7)."""
