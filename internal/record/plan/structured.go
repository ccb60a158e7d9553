package plan

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

var errTooDeep = fmt.Errorf("it is nested more than %d levels deep", maxTextDepth)

// listKeys are the fields that hold a list. In XML, and where YAML has an empty one, nothing else says so.
var listKeys = []string{"Plans", "Triggers", "Workers", "Grouping Sets", "Target Tables", "Group Keys", "Hash Keys", "Params Evaluated"}

var jsonScalar = regexp.MustCompile(`^(true|false|-?(0|[1-9]\d*)(\.\d+)?)$`)

func fromYAML(text []byte) ([]byte, error) {
	var document yaml.Node
	err := yaml.Unmarshal(text, &document)
	if err == nil && len(document.Content) == 1 {
		text, err = yamlValue(document.Content[0], 0)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the plan as YAML: %w", err)
	}
	return text, nil
}

func yamlValue(n *yaml.Node, depth int) (json.RawMessage, error) {
	if depth > 2*maxTextDepth {
		return nil, errTooDeep
	}
	items := make([]json.RawMessage, len(n.Content))
	for i, child := range n.Content {
		var err error
		if items[i], err = yamlValue(child, depth+1); err != nil {
			return nil, err
		}
	}
	switch {
	case n.Kind == yaml.AliasNode:
		return nil, errors.New("the server writes no aliases")
	case n.Kind == yaml.SequenceNode:
		return encode(items), nil
	case n.Kind == yaml.MappingNode:
		object := fields{}
		for i := 0; i+1 < len(items); i += 2 {
			if n.Content[i+1].Tag != "!!null" {
				object[n.Content[i].Value] = items[i+1]
			}
		}
		return encode(object), nil
	case n.Style == 0 && jsonScalar.MatchString(n.Value):
		return json.RawMessage(n.Value), nil
	}
	return encode(n.Value), nil
}

type element struct {
	XMLName  xml.Name
	Text     string    `xml:",chardata"`
	Children []element `xml:",any"`
}

func fromXML(text []byte) ([]byte, error) {
	var top element
	err := xml.NewDecoder(bytes.NewReader(text)).Decode(&top)
	if len(top.Children) == 1 && top.Children[0].XMLName.Local == "Query" { // auto_explain leaves this level out
		top = top.Children[0]
	}
	if err == nil {
		text, err = top.value("", 0)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the plan as XML: %w", err)
	}
	return text, nil
}

// XML has a hyphen for every character of a name that is not a letter or a digit.
var xmlNames = strings.NewReplacer("One-Time-Filter", "One-Time Filter", "I-O-", "I/O ", "Full-sort-", "Full-sort ", "Pre-sorted-", "Pre-sorted ", "-", " ")

// textKey matches the fields whose values are text even where they look like numbers.
var textKey = regexp.MustCompile(`(Name|Alias|Schema|Text|Cond|Condition|Key|Call|By|^Filter|^Join Filter|^One-Time Filter|^Item|^Settings)$`)

func (e element) value(parent string, depth int) (json.RawMessage, error) {
	if depth > 2*maxTextDepth {
		return nil, errTooDeep
	}
	key := xmlNames.Replace(e.XMLName.Local)
	isList := slices.Contains(listKeys, key) || len(e.Children) > 0 && e.Children[0].XMLName.Local == "Item"
	if !isList && len(e.Children) == 0 && (e.Text == "" || strings.TrimSpace(e.Text) != "" || textKey.MatchString(key) && key != "Settings") {
		if jsonScalar.MatchString(e.Text) && !textKey.MatchString(key) && parent != "Settings" {
			return json.RawMessage(e.Text), nil
		}
		return encode(e.Text), nil
	}
	list, object := []json.RawMessage{}, fields{}
	for _, child := range e.Children {
		value, err := child.value(key, depth+1)
		if err != nil {
			return nil, err
		}
		list, object[xmlNames.Replace(child.XMLName.Local)] = append(list, value), value
	}
	if isList {
		return encode(list), nil
	}
	return encode(object), nil
}
