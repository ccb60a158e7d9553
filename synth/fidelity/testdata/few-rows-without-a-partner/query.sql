SELECT p.id FROM parcels p LEFT JOIN labels l ON l.parcel_id = p.id AND NOT l.voided WHERE p.shipped AND l.id IS NULL;
