package plan

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"unicode"
)

// Shape is equal for plans with the same operators, tables and indexes. Which numbered partitions they read makes no difference.
func (p *Plan) Shape() string {
	sum := sha256.Sum256([]byte(p.Root.shape()))
	return hex.EncodeToString(sum[:6])
}

func (n *Node) shape() string {
	var children []string
	for _, child := range n.Children {
		children = append(children, child.shape())
	}
	if strings.HasSuffix(n.Type, "Append") {
		if slices.Sort(children); len(slices.Compact(slices.Clone(children))) == 1 {
			return children[0]
		}
		children = slices.Compact(children)
	}
	own := strings.Join([]string{n.Type, strings.TrimSuffix(n.JoinType, "Inner"), strings.TrimSuffix(n.Strategy, "Plain"), n.Relation, n.Index}, " ")
	return strings.Join(strings.FieldsFunc(own, unicode.IsDigit), "") + "(" + strings.Join(children, ",") + ")"
}
