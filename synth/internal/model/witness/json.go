package witness

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

type (
	jsonObject map[string]json.RawMessage
	jsonArray  []json.RawMessage
)

func asObject(text string) (object jsonObject, ok bool) {
	return object, strings.HasPrefix(text, "{") && json.Unmarshal([]byte(text), &object) == nil
}

func asArray(text string) (array jsonArray, ok bool) {
	return array, strings.HasPrefix(text, "[") && json.Unmarshal([]byte(text), &array) == nil
}

// encode returns an empty text, which the server rejects, if a member is malformed.
func encode[T jsonObject | ~[]json.RawMessage | string](value T) string {
	text, _ := json.Marshal(value)
	return string(text)
}

// jsonEdits covers containment, key tests and simple paths.
func jsonEdits(s subject) (e edits) {
	if s.kind != jsonKind || len(s.constants) == 0 {
		return e
	}
	for _, text := range s.constants {
		keys := []string{text}
		switch s.operator {
		case "@>":
			e.pass = append(e.pass, func(value string, _ *draw) string { return merge(value, text) })
			object, _ := asObject(text)
			keys = slices.Sorted(maps.Keys(object))
		case "<@":
			return edits{[]edit{fixed(text), fixed("{}"), fixed("[]")}, []edit{withKeys([]string{"other"})}}
		case "?":
			e.pass = append(e.pass, withKeys(keys))
		case "?|", "?&":
			elements, _ := textform.SplitArray(text)
			keys = present(elements)
			e.pass = append(e.pass, withKeys(keys))
		case "@?", "@@":
			return pathEdits(text)
		default:
			return e
		}
		e.fail = append(e.fail, func(value string, _ *draw) string {
			if _, ok := asObject(value); !ok || len(keys) == 0 {
				return "{}"
			}
			for _, key := range keys {
				value = setPath(value, []string{key}, absent)
			}
			return value
		})
	}
	return e
}

func withKeys(keys []string) edit {
	return func(value string, _ *draw) string {
		for _, key := range keys {
			if _, ok := asArray(value); ok {
				value = merge(value, "["+encode(key)+"]")
			} else if getPath(value, []string{key}) == absent {
				value = setPath(value, []string{key}, "true")
			}
		}
		return value
	}
}

// merge returns a document like whole that contains part.
func merge(whole, part string) string {
	object, isObject := asObject(whole)
	if members, ok := asObject(part); ok && isObject {
		for key, member := range members {
			object[key] = json.RawMessage(merge(string(object[key]), string(member)))
		}
		return encode(object)
	}
	array, isArray := asArray(whole)
	if members, ok := asArray(part); ok && isArray {
		// The new members take the place of old ones, which keeps the width.
		return encode(append(array[min(len(members), len(array)/2):], members...))
	}
	return part
}

func getPath(document string, path []string) string {
	for _, key := range path {
		array, _ := asArray(document)
		object, _ := asObject(document)
		if index, err := strconv.Atoi(key); err == nil && index >= 0 && index < len(array) {
			document = string(array[index])
		} else if member, ok := object[key]; ok {
			document = string(member)
		} else {
			return absent
		}
	}
	return document
}

// maxIndex bounds the arrays that are made to reach a subscript.
const maxIndex = 1000

// setPath sets, or with absent removes, the member at a path, and makes what leads to it.
func setPath(document string, path []string, member string) string {
	if len(path) == 0 {
		return member
	}
	member = setPath(getPath(document, path[:1]), path[1:], member)
	object, isObject := asObject(document)
	if index, err := strconv.Atoi(path[0]); err == nil && !isObject && index >= 0 && index < maxIndex {
		array, _ := asArray(document)
		if member == absent {
			return encode(append(jsonArray{}, array[:min(index, len(array))]...))
		}
		for len(array) <= index {
			array = append(array, json.RawMessage("null"))
		}
		array[index] = json.RawMessage(member)
		return encode(array)
	}
	if !isObject {
		object = jsonObject{}
	}
	if object[path[0]] = json.RawMessage(member); member == absent {
		delete(object, path[0])
	}
	return encode(object)
}

// jsonLens covers ->, ->>, #>, #>>, subscripts and their functions.
func jsonLens(a application) (lens, bool) {
	if a.kind != jsonKind {
		return lens{}, false
	}
	var path []string
	switch a.name {
	case "jsonb_array_length", "json_array_length":
		return lens{scalarKind, unknown, func(whole, part string, _ *draw) string {
			array, _ := asArray(whole)
			return encode(resize(append(jsonArray{}, array...), part, func(i int) json.RawMessage { return []byte(strconv.Itoa(i)) }))
		}}, true
	case "jsonb_typeof", "json_typeof":
		examples := map[string]string{"object": "{}", "array": "[]", "string": `""`, "number": "0", "boolean": "true"}
		return lens{textKind, unknown, func(_, part string, _ *draw) string { return cmp.Or(examples[part], "null") }}, true
	case "->", "->>", "subscript":
		for i := range a.arguments[1:] {
			path = append(path, a.constant(i+1))
		}
	case "#>", "#>>", "jsonb_extract_path", "jsonb_extract_path_text", "json_extract_path", "json_extract_path_text":
		for i := range a.arguments[1:] {
			if elements, ok := textform.SplitArray(a.constant(i + 1)); ok {
				path = append(path, present(elements)...)
			} else {
				path = append(path, a.constant(i+1))
			}
		}
	default:
		return lens{}, false
	}
	member := lens{jsonKind,
		func(whole string) string { return getPath(whole, path) },
		func(whole, part string, _ *draw) string { return setPath(whole, path, part) }}
	if strings.HasSuffix(a.name, ">>") || strings.HasSuffix(a.name, "_text") {
		return member.then(lens{textKind, unquote, requote}), true
	}
	return member, true
}

func unquote(member string) string {
	var text string
	if json.Unmarshal([]byte(member), &text) != nil {
		return member
	}
	return text
}

// requote writes text as a JSON string, unless it is a number or a boolean and the old member was no string.
func requote(old, text string, _ *draw) string {
	_, _, number := parseNumber(text)
	if bare := number && json.Valid([]byte(text)) || slices.Contains([]string{"true", "false"}, text); text == absent || bare && !strings.HasPrefix(old, `"`) {
		return text
	}
	return encode(text)
}
