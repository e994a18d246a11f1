package rpc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

const (
	// leadingKey holds the first parameters, by position, in a call that names the rest.
	leadingKey = "args"

	// optionsName is the parameter whose fields a call may name as if they were parameters.
	optionsName = "options"
)

// A Member is a key of a JSON object, and its value.
type Member struct {
	Key   string
	Value json.RawMessage
}

// Members lists an object's members in order, with any that repeat a key.
func Members(object json.RawMessage) (members []Member, ok bool) {
	decoder := json.NewDecoder(bytes.NewReader(object))
	if open, _ := decoder.Token(); open != json.Delim('{') {
		return nil, false
	}
	for decoder.More() {
		key, err := decoder.Token()
		m := Member{Key: fmt.Sprint(key)}
		if err != nil || decoder.Decode(&m.Value) != nil {
			return nil, false
		}
		members = append(members, m)
	}
	return members, true
}

func absent(value json.RawMessage) bool { return value == nil || string(value) == "null" }

// bind fills a parameter struct from a JSON array or object.
func (s Signature) bind(params reflect.Value, raw json.RawMessage, usage string) error {
	values, err := s.arrange(params.Type(), raw)
	if err != nil {
		return err
	}
	if len(values) > len(s) {
		return Fail(CodeMisc, "too many parameters; usage: "+usage)
	}
	for i, p := range s {
		if !p.optional && (i >= len(values) || values[i] == nil) {
			return Fail(CodeMisc, fmt.Sprintf("missing parameter %s; usage: %s", p.names[0], usage))
		}
	}
	for i, value := range values {
		if s[i].optional && absent(value) {
			continue
		}
		if err := Decode(s[i].names[0], value, params.Field(i).Addr().Interface()); err != nil {
			return err
		}
	}
	return nil
}

// arrange puts a call's parameters in their positions.
func (s Signature) arrange(params reflect.Type, raw json.RawMessage) (values []json.RawMessage, err error) {
	members, named := Members(raw)
	if !named {
		if !absent(raw) {
			err = json.Unmarshal(raw, &values)
		}
		return values, err
	}
	if i := slices.IndexFunc(members, func(m Member) bool { return m.Key == leadingKey }); i >= 0 {
		if err := json.Unmarshal(members[i].Value, &values); err != nil {
			return nil, parameterError(leadingKey, err)
		}
		members = slices.Delete(members, i, i+1)
	}
	leading := len(values)
	values = append(values, make([]json.RawMessage, max(0, len(s)-leading))...)
	seen := map[string]bool{} // of two members with one key, the last counts
	slices.Reverse(members)
	members = slices.DeleteFunc(members, func(m Member) (later bool) {
		later, seen[m.Key] = seen[m.Key], true
		return later
	})
	slices.Reverse(members)
	for _, m := range s.gatherOptions(params, members) {
		switch i := s.index(m.Key); {
		case i < 0:
			return nil, Fail(CodeInvalidParameter, "Unknown named parameter "+m.Key)
		case i < leading:
			return nil, Fail(CodeInvalidParameter, "Parameter "+m.Key+" specified twice both as positional and named argument")
		case values[i] != nil:
			return nil, Fail(CodeInvalidParameter, "Parameter "+m.Key+" specified multiple times")
		default:
			values[i] = m.Value
		}
	}
	return values, nil
}

// gatherOptions moves the members that name fields of the options into one object.
func (s Signature) gatherOptions(params reflect.Type, members []Member) []Member {
	i := s.index(optionsName)
	if i < 0 {
		return members
	}
	t := params.Field(i).Type
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		return members
	}
	options := map[string]json.RawMessage{}
	members = slices.DeleteFunc(members, func(m Member) bool {
		option := s.index(m.Key) < 0 && slices.ContainsFunc(reflect.VisibleFields(t), func(f reflect.StructField) bool {
			name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
			return name == m.Key
		})
		if option {
			options[m.Key] = m.Value
		}
		return option
	})
	if len(options) == 0 {
		return members
	}
	return append(members, Member{optionsName, encode(options)})
}

// Decode reads a named value into what target points to, and words a failure as Bitcoin Core
// does. It refuses unknown fields, and null as the value or an element of it, all of which
// encoding/json would leave as zero.
func Decode(name string, value json.RawMessage, target any) error {
	t := reflect.TypeOf(target).Elem()
	if absent(value) {
		return parameterError(name, &json.UnmarshalTypeError{Value: "null", Type: t})
	}
	var elements []json.RawMessage
	if kindOf(t) == kindArray && t.Kind() == reflect.Slice && json.Unmarshal(value, &elements) == nil && slices.ContainsFunc(elements, absent) {
		return parameterError(name, &json.UnmarshalTypeError{Value: "null", Type: t.Elem()})
	}
	decoder := json.NewDecoder(bytes.NewReader(value))
	decoder.DisallowUnknownFields()
	return parameterError(name, decoder.Decode(target))
}

var jsonTypes = map[string]string{
	kindText: "string", kindHex: "string", kindNumber: "number", kindBoolean: "bool", kindArray: "array", kindObject: "object", kindAny: "object",
}

// parameterError puts a parameter's name before a failure, as its subject if it starts with "must".
func parameterError(name string, err error) error {
	if err == nil {
		return nil
	}
	if coded, ok := errors.AsType[*Error](err); ok {
		if !strings.HasPrefix(coded.Message, "must ") {
			name += ":"
		}
		return Fail(coded.Code, name+" "+coded.Message)
	}
	wrong, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		if key, unknown := strings.CutPrefix(err.Error(), "json: unknown field "); unknown {
			return Fail(CodeInvalidParameter, name+": Unexpected key "+strings.Trim(key, `"`))
		}
		return Fail(CodeInvalidParameter, name+": "+err.Error())
	}
	name = strings.TrimSuffix(name+"."+wrong.Field, ".")
	got, _, _ := strings.Cut(wrong.Value, " ")
	want := jsonTypes[kindOf(wrong.Type)]
	if got == "number" && want == got {
		return Fail(CodeMisc, name+": JSON integer out of range")
	}
	return Fail(CodeType, fmt.Sprintf("%s: JSON value of type %s is not of expected type %s", name, got, want))
}
