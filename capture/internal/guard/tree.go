package guard

import (
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/capture/internal/names"
)

// treeFields tells in which catalog lie the OIDs that follow a field of a pg_node_tree.
// The types are those of values that the node makes.
var treeFields = map[string]uint32{
	":funcid": names.PgProc, ":opfuncid": names.PgProc, ":aggfnoid": names.PgProc, ":winfnoid": names.PgProc,
	":tsmhandler": names.PgProc, ":startInRangeFunc": names.PgProc, ":endInRangeFunc": names.PgProc,
	":opno": names.PgOperator, ":opnos": names.PgOperator, ":eqop": names.PgOperator, ":sortop": names.PgOperator,
	":relid":      names.PgClass,
	":resulttype": names.PgType, ":funcresulttype": names.PgType, ":opresulttype": names.PgType, ":paramtype": names.PgType,
	":funccoltypes": names.PgType, ":coltypes": names.PgType, ":typid": names.PgType, ":targettype": names.PgType,
}

// tree is what one of the server's trees refers to.
type tree struct {
	objects []names.Object
	writes  bool
}

// readTree needs no grammar. The server escapes a name that begins with a digit, so only a field is followed by a number.
func (c *checker) readTree(at scope, text string) (read tree) {
	c.printsJSON = c.printsJSON || strings.Contains(text, "{JSON")
	read.writes = strings.Contains(text, "{ROWMARKCLAUSE")
	field := ""
	for word := range strings.FieldsSeq(text) {
		number, err := strconv.ParseUint(strings.TrimRight(word, ")}"), 10, 32)
		class, oid := treeFields[field], uint32(number)
		switch {
		case word == "(o": // a list of OIDs
		case err != nil:
			field = word
		case field == ":commandType":
			read.writes = read.writes || oid != 1
		case field == ":consttype" && oid >= names.FirstUserOID:
			c.occurs(at, oid)
		case class != 0 && oid != 0:
			read.objects = append(read.objects, names.Object{Class: class, OID: oid})
		}
	}
	return read
}

// addTree queues what a stored definition refers to.
func (c *checker) addTree(at scope, text string) {
	read := c.readTree(at, text)
	if read.writes {
		at.writes = true
		c.forbidRunning(at, changesRows)
	}
	if len(read.objects) > 0 {
		c.queue = append(c.queue, mention{scope: at, objects: read.objects})
	}
}

// readsSettings is SQL that tells whether a tree calls current_setting. Only then is the definition's text needed.
func readsSettings(tree string) string { return tree + `::text ~ ':funcid (2077|3294) '` }
