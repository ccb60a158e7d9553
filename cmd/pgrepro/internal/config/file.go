package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/viper"
	"go.yaml.in/yaml/v3"

	"github.com/pgrepro/pgrepro/internal/text/spelling"
)

// entry is one key of the file. A list has a value per item, and a map one name=value per pair.
type entry struct {
	line   int
	values []string
	plural bool
}

// fileDecoder reads YAML for viper. Viper's own decoder would lose line numbers,
// and lower-case the names of databases and users that serve as keys of a map.
type fileDecoder struct {
	path  string
	known []string
}

func (d fileDecoder) Decoder(string) (viper.Decoder, error) { return d, nil }

func (d fileDecoder) Decode(text []byte, into map[string]any) error {
	root, err := onlyDocument(text)
	switch before, _, pasted := bytes.Cut(text, []byte("\u00a0")); {
	case pasted && (err != nil || root != nil && root.Kind != yaml.MappingNode):
		return fmt.Errorf("%s:%d: YAML needs a plain space where this line has a no-break space", d.path, 1+bytes.Count(before, []byte("\n")))
	case err != nil:
		return fmt.Errorf("%s: %w", d.path, err)
	case root == nil:
		return nil
	case root.Kind != yaml.MappingNode:
		return fmt.Errorf("%s:%d: expected lines of the form \"key: value\"", d.path, root.Line)
	}
	seen := map[string]int{}
	for pair := range slices.Chunk(root.Content, 2) {
		key, line := keyName(pair[0].Value), pair[0].Line
		if !slices.Contains(d.known, key) {
			return fmt.Errorf("%s:%d: unknown key %q%s", d.path, line, pair[0].Value, spelling.Suggest(key, d.known))
		}
		if earlier, ok := seen[key]; ok {
			return fmt.Errorf("%s:%d: %s is already set on line %d", d.path, line, key, earlier)
		}
		seen[key] = line
		if isNull(pair[1]) {
			continue
		}
		if into[key], err = newEntry(line, pair[1]); err != nil {
			return fmt.Errorf("%s:%d: %s: %w", d.path, line, key, err)
		}
	}
	return nil
}

// onlyDocument returns the content of the one document that is not empty, or nil.
func onlyDocument(text []byte) (root *yaml.Node, err error) {
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, err
		}
		if len(document.Content) == 0 || isNull(document.Content[0]) {
			continue
		}
		if root != nil {
			return nil, fmt.Errorf("line %d: a second YAML document; keep all keys in one", document.Line)
		}
		root = document.Content[0]
	}
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func newEntry(line int, node *yaml.Node) (entry, error) {
	if node = resolve(node); node.Kind == yaml.ScalarNode {
		return entry{line: line, values: []string{strings.TrimSpace(node.Value)}}, nil
	}
	var values []string
	for i, item := range node.Content {
		switch item = resolve(item); {
		case item.Kind != yaml.ScalarNode:
			return entry{}, errors.New("lists and maps hold plain values, and do not nest")
		case node.Kind == yaml.MappingNode && i%2 == 1:
			values[len(values)-1] += "=" + item.Value
		default:
			values = append(values, item.Value)
		}
	}
	return entry{line: line, values: values, plural: true}, nil
}

func keyName(written string) string {
	return strings.ReplaceAll(strings.ToLower(written), "_", "-")
}
