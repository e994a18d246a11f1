package rpc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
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
}

// NewMethods returns a table that holds only help.
func NewMethods() *Methods {
	m := &Methods{methods: map[string]method{}, refused: map[string]string{}}
	Add(m, "help", "List the methods, or explain one.", m.help)
	return m
}

// Add registers a method. The fields of P are its parameters, in order and named by
// their JSON tags. Those tagged omitempty are optional.
func Add[P, R any](m *Methods, name, help string, call func(context.Context, P) (R, error)) {
	usage := name
	for field := range reflect.TypeFor[P]().Fields() {
		if param, optional := describe(field); optional {
			usage += " [" + param + "]"
		} else {
			usage += " " + param
		}
	}
	m.methods[name] = method{usage, help, func(ctx context.Context, raw json.RawMessage) (json.RawMessage, error) {
		var params P
		if err := bind(reflect.ValueOf(&params).Elem(), raw, usage); err != nil {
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
		return found.usage + "\n\n" + found.help, err
	}
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(m.methods)) {
		lines = append(lines, m.methods[name].usage)
	}
	return strings.Join(lines, "\n"), nil
}

func describe(field reflect.StructField) (name string, optional bool) {
	name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
	return name, options == "omitempty"
}

// bind fills a parameter struct from a JSON array or object.
func bind(params reflect.Value, raw json.RawMessage, usage string) error {
	var positional []json.RawMessage
	var named map[string]json.RawMessage
	if len(raw) > 0 && json.Unmarshal(raw, &positional) != nil && json.Unmarshal(raw, &named) != nil {
		return Fail(CodeInvalidRequest, "Params must be an array or object")
	}
	if len(positional) > params.NumField() {
		return Fail(CodeMisc, "too many parameters; usage: "+usage)
	}
	for name := range named {
		known := false
		for field := range params.Type().Fields() {
			param, _ := describe(field)
			known = known || param == name
		}
		if !known {
			return Fail(CodeInvalidParameter, "Unknown named parameter "+name)
		}
	}
	for i := range params.NumField() {
		name, optional := describe(params.Type().Field(i))
		value := named[name]
		if i < len(positional) {
			value = positional[i]
		}
		if value == nil || string(value) == "null" {
			if !optional {
				return Fail(CodeMisc, fmt.Sprintf("missing parameter %s; usage: %s", name, usage))
			}
			continue
		}
		decoder := json.NewDecoder(bytes.NewReader(value))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(params.Field(i).Addr().Interface()); err != nil {
			return parameterError(name, err)
		}
	}
	return nil
}

func parameterError(name string, err error) error {
	if coded, ok := errors.AsType[*Error](err); ok {
		return Fail(coded.Code, name+": "+coded.Message)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		want := wrong.Type.Kind().String()
		if wrong.Type.Kind() == reflect.Struct {
			want = "object"
		}
		return Fail(CodeType, fmt.Sprintf("%s: JSON %s is not of the expected type, %s", strings.TrimSuffix(name+"."+wrong.Field, "."), wrong.Value, want))
	}
	return Fail(CodeInvalidParameter, name+": "+strings.TrimPrefix(err.Error(), "json: "))
}

// Getter makes a method of a function that takes nothing and cannot fail.
func Getter[R any](get func() R) func(context.Context, None) (R, error) {
	return func(context.Context, None) (R, error) { return get(), nil }
}
