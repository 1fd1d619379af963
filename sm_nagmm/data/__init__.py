"""A formula or arrays to named columns, lag terms and instruments. It knows no estimator."""
