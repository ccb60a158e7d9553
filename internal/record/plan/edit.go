package plan

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"time"
)

// fields is a JSON object whose values stay as they were written, so that
// unknown ones survive and row counts keep their decimals.
type fields map[string]json.RawMessage

func encode(value any) json.RawMessage {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(fmt.Sprintf("plan: encoding %T: %v", value, err)) // only valid JSON is passed in
	}
	return bytes.TrimSpace(text.Bytes())
}

// Complete turns a plan in JSON into what EXPLAIN (VERBOSE) would have returned,
// as far as it can: an array, without the statement's text and parameters, with
// an execution time, and with the schema that schemaOf finds for each scan that has none.
func Complete(text []byte, execution time.Duration, schemaOf func(*Node) string) (json.RawMessage, error) {
	parsed, err := Parse(text)
	if err != nil {
		return nil, err
	}
	tops := make([]fields, 1)
	if text = bytes.TrimSpace(text); text[0] == '[' {
		err = json.Unmarshal(text, &tops)
	} else {
		err = json.Unmarshal(text, &tops[0])
	}
	if err != nil {
		return nil, fmt.Errorf("reading the plan: %w", err)
	}
	top := tops[0]
	delete(top, "Query Text")
	delete(top, "Query Parameters")
	if parsed.Measured() && parsed.ExecutionTime == 0 && execution > 0 {
		top["Execution Time"] = strconv.AppendFloat(nil, float64(execution)/float64(time.Millisecond), 'f', 3, 64)
	}
	if top["Plan"], err = withSchemas(top["Plan"], parsed.Root, schemaOf); err != nil {
		return nil, fmt.Errorf("reading the plan: %w", err)
	}
	return encode([]fields{top}), nil
}

func withSchemas(text json.RawMessage, node *Node, schemaOf func(*Node) string) (json.RawMessage, error) {
	var object fields
	if err := json.Unmarshal(text, &object); err != nil {
		return nil, err
	}
	if node.Relation != "" && node.Schema == "" {
		if schema := schemaOf(node); schema != "" {
			object["Schema"] = encode(schema)
		}
	}
	if len(node.Children) > 0 {
		var children []json.RawMessage
		err := json.Unmarshal(object["Plans"], &children)
		if err != nil || len(children) != len(node.Children) {
			return nil, fmt.Errorf("the inputs of %s are not a list named Plans", node.Type)
		}
		for i := range children {
			if children[i], err = withSchemas(children[i], node.Children[i], schemaOf); err != nil {
				return nil, err
			}
		}
		object["Plans"] = encode(children)
	}
	return encode(object), nil
}
