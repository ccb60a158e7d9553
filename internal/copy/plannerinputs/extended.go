package plannerinputs

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/extstats"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Enums holds the OIDs that the copy gave to its enum types.
type Enums map[catalog.Name]enumOIDs

type enumOIDs struct {
	typ    uint32
	labels []uint32 // in the labels' order
}

// ReadEnums reads the copy's enum types.
func ReadEnums(ctx context.Context, db *copydb.DB) (Enums, error) {
	rows, _ := db.Admin.Query(ctx, `
		SELECT nspname, typname, t.oid, array_agg(e.oid ORDER BY enumsortorder)
		FROM pg_enum e JOIN pg_type t ON t.oid = enumtypid JOIN pg_namespace n ON n.oid = typnamespace GROUP BY 1, 2, 3`)
	enums := Enums{}
	var name catalog.Name
	var oids enumOIDs
	_, err := pgx.ForEachRow(rows, []any{&name.Schema, &name.Name, &oids.typ, &oids.labels}, func() error {
		enums[name] = enumOIDs{oids.typ, slices.Clone(oids.labels)}
		return nil
	})
	return enums, err
}

type extendedObject struct {
	Name catalog.Name           `json:"name"`
	Data []catalog.ExtendedData `json:"data"`
}

func extendedSQL(snapshot *catalog.Snapshot, tables []*catalog.Table, enums Enums) (sql string) {
	var objects []extendedObject
	for _, table := range tables {
		for _, extended := range table.Extended {
			object := extendedObject{Name: extended.Name, Data: []catalog.ExtendedData{}}
			for _, data := range extended.Data {
				translated, err := translate(snapshot, table, extended.Columns, data, enums)
				if err != nil {
					sql += "SELECT pgrepro.copy_warn(" + catalog.Literal(fmt.Sprintf("part of the extended statistics %s is left out: %v", extended.Name, err)) + ");\n"
				}
				object.Data = append(object.Data, translated)
			}
			objects = append(objects, object)
		}
	}
	if len(objects) == 0 {
		return ""
	}
	return sql + "SELECT pgrepro.copy_extended(" + copydb.JSON(objects) + ");\n"
}

// translate replaces production's column numbers and OIDs in the blobs. It leaves out a blob that it cannot translate.
func translate(snapshot *catalog.Snapshot, table *catalog.Table, columns []string, data catalog.ExtendedData, enums Enums) (catalog.ExtendedData, error) {
	numbers := map[int16]int16{}
	for i, column := range table.Columns {
		numbers[column.Number] = int16(i + 1) // the copy has no dropped columns
	}
	var failures []error
	convert := func(blob []byte, change func() ([]byte, error)) []byte {
		if blob == nil {
			return nil
		}
		changed, err := change()
		if err != nil {
			failures = append(failures, err)
			return nil
		}
		return changed
	}
	translated := catalog.ExtendedData{
		Inherited:    data.Inherited,
		Distinct:     convert(data.Distinct, func() ([]byte, error) { return extstats.RenumberDistinct(data.Distinct, numbers) }),
		Dependencies: convert(data.Dependencies, func() ([]byte, error) { return extstats.RenumberDependencies(data.Dependencies, numbers) }),
		CommonValues: convert(data.CommonValues, func() ([]byte, error) {
			return translateCommonValues(snapshot, dimensionTypes(table, columns, data), data.CommonValues, enums)
		}),
	}
	return translated, errors.Join(failures...)
}

func dimensionTypes(table *catalog.Table, columns []string, data catalog.ExtendedData) []catalog.Name {
	var types []catalog.Name
	for _, column := range table.Columns {
		if slices.Contains(columns, column.Name) {
			types = append(types, column.Type)
		}
	}
	for _, stats := range data.Expressions {
		types = append(types, stats.Slot(catalog.CommonValues).ValueType)
	}
	return types
}

func translateCommonValues(snapshot *catalog.Snapshot, types []catalog.Name, blob []byte, enums Enums) ([]byte, error) {
	const firstUserOID = 16384
	list, err := extstats.DecodeCommonValues(blob)
	if err != nil {
		return nil, err
	}
	for i := range list.Dimensions {
		dimension := &list.Dimensions[i]
		if dimension.Type < firstUserOID {
			continue
		}
		var base *catalog.Type
		if i < len(types) {
			base = snapshot.Type(types[i])
		}
		for range snapshot.Types { // the bound ends a cycle of domains
			if base != nil && base.Kind == catalog.DomainType {
				base = snapshot.Type(base.Inner)
			}
		}
		switch {
		case base != nil && base.Kind == catalog.EnumType:
			if err := relabel(dimension, base, enums[base.Name]); err != nil {
				return nil, err
			}
		case base == nil || base.Kind != catalog.BaseType:
			return nil, errors.New("its common values hold production's type OIDs")
		}
	}
	return list.Encode(), nil
}

func relabel(dimension *extstats.Dimension, enum *catalog.Type, oids enumOIDs) error {
	dimension.Type = oids.typ
	for i, value := range dimension.Values {
		label := -1
		if len(value) == 4 {
			label = slices.Index(enum.LabelOIDs, binary.LittleEndian.Uint32(value))
		}
		if label < 0 || label >= len(oids.labels) {
			return fmt.Errorf("its common values hold labels of %s that are not known here", enum.Name)
		}
		dimension.Values[i] = binary.LittleEndian.AppendUint32(nil, oids.labels[label])
	}
	return nil
}
