SELECT *, 'big' AS size FROM raw WHERE amount >= 100
