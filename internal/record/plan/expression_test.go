package plan

import (
	"fmt"
	"strings"
	"testing"
)

func TestExpressionToSQL(t *testing.T) {
	names := map[Phrase]string{SubplanName: "name", AnyOfSubplan: "any", AllOfSubplan: "all", ExistsSubplan: "exists", ArrayOfSubplan: "array"}
	for text, want := range map[string]string{
		`(x = ANY ('{hashed SubPlan 1}'::text[]))`:       `(x = ANY ('{hashed SubPlan 1}'::text[]))`,
		`("SubPlan" = ARRAY[hashed])`:                    `("SubPlan" = ARRAY[hashed])`,
		`(NOT (hashed SubPlan 1))`:                       `(NOT ( <name:SubPlan 1>))`,
		`(alternatives: SubPlan 1 or hashed SubPlan 2)`:  `( <name:SubPlan 1> )`,
		`(ANY (x = (hashed SubPlan 1).col1))`:            `(<any:ANY> (x = ( <name:SubPlan 1>).col1))`,
		`(ALL (x > (InitPlan 2).col1))`:                  `(<all:ALL> (x > (<name:InitPlan 2>).col1))`,
		`(EXISTS(SubPlan 1) AND (ARRAY(SubPlan 2) = a))`: `(<exists:EXISTS>(<name:SubPlan 1>) AND (<array:ARRAY>(<name:SubPlan 2>) = a))`,
		`(SubPlan 1 (returns $1,$2))`:                    `(<name:SubPlan 1> )`,
		`(rank() OVER (?) < PARTIAL sum(x))`:             `(rank() OVER ( ) < sum(x))`,
		`(x = ('a'::cstring)::"Mood")`:                   `(x = ('a' )::"Mood")`,
		`SubPlan 1 (returns $1`:                          `<name:SubPlan 1>`,
	} {
		got, err := ExpressionToSQL(text, func(kind Phrase, text string) string { return fmt.Sprintf("<%s:%s>", names[kind], text) })
		if got = strings.Join(strings.Fields(got), " "); err != nil || got != want {
			t.Errorf("%s:\n got %s, %v\nwant %s", text, got, err, want)
		}
		if same, _ := ExpressionToSQL(text, func(_ Phrase, text string) string { return text }); len(same) != len(text) {
			t.Errorf("%s: the offsets moved in %q", text, same)
		}
	}
}
