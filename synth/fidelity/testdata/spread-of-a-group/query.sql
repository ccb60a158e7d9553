SELECT probe_id FROM samples GROUP BY probe_id HAVING stddev_samp(level) > 150;
