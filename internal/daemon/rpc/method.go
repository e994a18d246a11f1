package rpc

import (
	"context"
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// None is the parameters of a method that takes none.
type None struct{}

// Null is the result of a method that returns nothing: a nil *Null.
type Null struct{}

type method struct {
	usage, help string
	call        func(ctx context.Context, params json.RawMessage) (json.RawMessage, error)
}

// Methods is a table of methods. Fill it before serving.
type Methods struct {
	methods map[string]method
	refused map[string]string
	active  activity
}

// NewMethods returns a table that holds only help and getrpcinfo.
func NewMethods() *Methods {
	m := &Methods{methods: map[string]method{}, refused: map[string]string{}}
	Add(m, "help", "List the methods, or explain one.", m.help)
	Add(m, "getrpcinfo", "The calls that are under way.", Getter(m.active.info))
	return m
}

// Add registers a method. The fields of P are its parameters, in order and named by
// their JSON tags. Those tagged omitempty are optional, and an alias tag gives other names.
func Add[P, R any](m *Methods, name, help string, call func(context.Context, P) (R, error)) {
	signature := signatureOf(reflect.TypeFor[P]())
	usage := signature.usage(name)
	m.methods[name] = method{usage, help + signature.arguments(), func(ctx context.Context, raw json.RawMessage) (json.RawMessage, error) {
		var params P
		if err := signature.bind(reflect.ValueOf(&params).Elem(), raw, usage); err != nil {
			return nil, err
		}
		result, err := call(ctx, params)
		if err != nil {
			return nil, err
		}
		return json.Marshal(result)
	}}
}

// Refuse makes every method that add registers fail, with the reason why this node
// lacks it.
func (m *Methods) Refuse(reason string, add func(*Methods)) {
	absent := &Methods{methods: map[string]method{}, refused: m.refused}
	add(absent)
	for name := range absent.methods {
		m.refused[name] = reason
	}
}

func (m *Methods) find(name string) (method, error) {
	if found, ok := m.methods[name]; ok {
		return found, nil
	}
	if reason, ok := m.refused[name]; ok {
		return method{}, Fail(CodeMethodNotFound, name+" "+reason)
	}
	return method{}, Fail(CodeMethodNotFound, "Method not found")
}

func (m *Methods) help(_ context.Context, p struct {
	Command string `json:"command,omitempty"`
},
) (string, error) {
	if p.Command != "" {
		found, err := m.find(p.Command)
		if err != nil && m.refused[p.Command] == "" {
			return "help: unknown command: " + p.Command, nil // Bitcoin Core's answer
		}
		return found.usage + "\n\n" + found.help, err
	}
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(m.methods)) {
		lines = append(lines, m.methods[name].usage)
	}
	return strings.Join(lines, "\n"), nil
}

// Getter makes a method of a function that takes nothing and cannot fail.
func Getter[R any](get func() R) func(context.Context, None) (R, error) {
	return func(context.Context, None) (R, error) { return get(), nil }
}
