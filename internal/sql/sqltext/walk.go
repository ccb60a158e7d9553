package sqltext

import (
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Walk visits every message of a parse tree, parents first and in a fixed order.
// It does not go below a message for which visit returns false.
func Walk(tree proto.Message, visit func(proto.Message) bool) {
	message := tree.ProtoReflect()
	if !message.IsValid() || !visit(tree) {
		return
	}
	// A Node is one choice among hundreds of fields.
	if choices := message.Descriptor().Oneofs(); choices.Len() == 1 && choices.Get(0).Fields().Len() == message.Descriptor().Fields().Len() {
		if field := message.WhichOneof(choices.Get(0)); field != nil {
			walkField(message, field, visit)
		}
		return
	}
	fields := message.Descriptor().Fields()
	for i := range fields.Len() {
		walkField(message, fields.Get(i), visit)
	}
}

// WalkNodes is Walk for the messages that are nodes.
func WalkNodes(tree proto.Message, visit func(*pg.Node) bool) {
	Walk(tree, func(message proto.Message) bool {
		node, isNode := message.(*pg.Node)
		return !isNode || visit(node)
	})
}

func walkField(message protoreflect.Message, field protoreflect.FieldDescriptor, visit func(proto.Message) bool) {
	if field.Message() == nil || !message.Has(field) {
		return
	}
	if !field.IsList() {
		Walk(message.Get(field).Message().Interface(), visit)
		return
	}
	list := message.Get(field).List()
	for i := range list.Len() {
		Walk(list.Get(i).Message().Interface(), visit)
	}
}
