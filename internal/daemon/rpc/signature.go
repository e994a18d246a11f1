package rpc

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

// The kinds of parameter, in the words of Bitcoin Core's help.
const (
	kindText    = "string"
	kindHex     = "hex string"
	kindNumber  = "numeric"
	kindBoolean = "boolean"
	kindArray   = "json array"
	kindObject  = "json object"
	kindAny     = "json"
)

// A parameter is one argument of a method.
type parameter struct {
	names    []string // the first is the usual one
	kind     string
	optional bool
}

// A Signature is a method's parameters, in order.
type Signature []parameter

func signatureOf(params reflect.Type) (s Signature) {
	for field := range params.Fields() {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		s = append(s, parameter{append([]string{name}, strings.Fields(field.Tag.Get("alias"))...), kindOf(field.Type), options == "omitempty"})
	}
	return s
}

func kindOf(t reflect.Type) string {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	list := t.Kind() == reflect.Slice || t.Kind() == reflect.Array
	custom := reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]())
	text := !custom && reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
	switch {
	case text && list:
		return kindHex
	case text || t.Kind() == reflect.String:
		return kindText
	case t.Kind() == reflect.Bool:
		return kindBoolean
	case t.ConvertibleTo(reflect.TypeFor[float64]()):
		return kindNumber
	case list && !custom:
		return kindArray
	case t.Kind() == reflect.Map || t.Kind() == reflect.Struct && !custom:
		return kindObject
	}
	return kindAny
}

// index returns the position of the parameter that has a name, or −1.
func (s Signature) index(name string) int {
	return slices.IndexFunc(s, func(p parameter) bool { return slices.Contains(p.names, name) })
}

func (s Signature) usage(method string) string {
	for _, p := range s {
		if p.optional {
			method += " [" + p.names[0] + "]"
		} else {
			method += " " + p.names[0]
		}
	}
	return method
}

const argumentsHeading = "\n\nArguments:"

// arguments is the end of a method's help, which ParseHelp reads.
func (s Signature) arguments() string {
	if len(s) == 0 {
		return ""
	}
	text := argumentsHeading
	for i, p := range s {
		need := "required"
		if p.optional {
			need = "optional"
		}
		text += fmt.Sprintf("\n%d. %s (%s, %s)", i+1, strings.Join(p.names, "|"), p.kind, need)
	}
	return text
}

var argumentLine = regexp.MustCompile(`(?m)^\d+\. (\S+) \(([a-z ]+), (\w+)\)$`)

// ParseHelp returns the signature that a method's help gives. That of a node of version 1 is empty.
func ParseHelp(help string) (s Signature) {
	_, arguments, _ := strings.Cut(help, argumentsHeading)
	for _, line := range argumentLine.FindAllStringSubmatch(arguments, -1) {
		s = append(s, parameter{strings.Split(line[1], "|"), line[2], line[3] == "optional"})
	}
	return s
}

// Positional converts the words of a command line to a call's parameters.
func (s Signature) Positional(words []string) json.RawMessage {
	values := make([]json.RawMessage, len(words))
	for i, word := range words {
		values[i] = s.convert(i, word)
	}
	return encode(values)
}

var namedWord = regexp.MustCompile(`^\w+=`)

// Named is Positional for words of the form NAME=VALUE. The others are the first parameters, in order.
func (s Signature) Named(words []string) json.RawMessage {
	var leading []string
	values := map[string]json.RawMessage{}
	for _, word := range words {
		if name, value, _ := strings.Cut(word, "="); namedWord.MatchString(word) {
			values[name] = s.convert(s.index(name), value)
		} else {
			leading = append(leading, word)
		}
	}
	if len(leading) > 0 {
		values[leadingKey] = s.Positional(leading)
	}
	return encode(values)
}

var hashWord = regexp.MustCompile(`^[[:xdigit:]]{64}$`)

// convert leaves a wrong value for the node to refuse, which can say what it wanted.
func (s Signature) convert(position int, word string) json.RawMessage {
	kind := kindAny
	if position >= 0 && position < len(s) {
		kind = s[position].kind
	}
	text := kind == kindText || kind == kindHex && word != "null" || hashWord.MatchString(word)
	if (!text || strings.HasPrefix(word, `"`)) && json.Valid([]byte(word)) {
		return json.RawMessage(word)
	}
	return encode(word)
}

// encode is for values that cannot fail to encode.
func encode[T any](value T) json.RawMessage {
	encoded, _ := json.Marshal(value)
	return encoded
}
