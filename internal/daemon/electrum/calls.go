package electrum

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history"
)

// The codes of JSON-RPC, and the one that Electrum servers use for all else.
const (
	codeParse          = -32700
	codeInvalidRequest = -32600
	codeNoMethod       = -32601
	codeInvalidParams  = -32602
	codeBadRequest     = 1
)

type failure struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

func (f *failure) Error() string { return f.Message }

func asFailure(err error) *failure {
	if f, ok := errors.AsType[*failure](err); ok || err == nil {
		return f
	}
	return &failure{codeBadRequest, err.Error()}
}

type reply struct {
	Version string          `json:"jsonrpc"`
	ID      json.RawMessage `json:"id"`
	Result  json.RawMessage `json:"result,omitempty"`
	Error   *failure        `json:"error,omitempty"`
}

func (r reply) bytes() []byte { return encode(r) }

func encode[T any](value T) json.RawMessage {
	data, _ := json.Marshal(value) // none of this package's types fails
	return data
}

type answerer func(*session, context.Context, *call) (json.RawMessage, error)

// A method says how a call is answered, and what that has to wait for.
type method struct {
	answer answerer

	byScript bool // the history of its first argument
	byChain  bool // the tracker's view
	slow     bool // peers, so it runs outside the session's lock
}

func answer[R any](get func(*session, context.Context, *call) (R, error)) answerer {
	return func(s *session, ctx context.Context, c *call) (json.RawMessage, error) {
		result, err := get(s, ctx, c)
		if err = cmp.Or(c.args.err, err); err != nil {
			return nil, err
		}
		return encode(result), nil
	}
}

type call struct {
	ID     json.RawMessage `json:"id"`
	Method string          `json:"method"`
	Params json.RawMessage `json:"params"`

	method  method
	args    arguments
	item    filter.Item
	entries []*history.Entry // its history, while the lock is held
	result  json.RawMessage
	err     error
}

func (c *call) run(ctx context.Context, s *session) { c.result, c.err = c.method.answer(s, ctx, c) }

func parseCalls(line []byte) (calls []*call, batch bool, err error) {
	messages := []json.RawMessage{line}
	if batch = line[0] == '['; batch {
		messages = nil
		err = json.Unmarshal(line, &messages)
	}
	if err != nil || !json.Valid(line) {
		return nil, false, &failure{codeParse, "a line must be JSON; this port has no TLS"}
	} else if len(messages) == 0 || len(messages) > maxPending {
		return nil, false, &failure{codeInvalidRequest, fmt.Sprintf("a batch must have 1 to %d requests", maxPending)}
	}
	for _, message := range messages {
		c := new(call)
		if json.Unmarshal(message, c) != nil || c.Method == "" {
			return nil, false, &failure{codeInvalidRequest, "a request must be an object with a method"}
		}
		if c.method = methods[c.Method]; c.method.answer == nil {
			c.err = &failure{codeNoMethod, fmt.Sprintf("unknown method %.100q", c.Method)}
		} else if !c.args.parse(c.Params) {
			c.err = &failure{codeInvalidParams, fmt.Sprintf("params must be an array or an object, of %d at most", maxParams)}
		}
		calls = append(calls, c)
	}
	return calls, batch, nil
}

// arguments keep their first failure, which then is the call's. A wrong one reads as zero.
type arguments struct {
	positional []json.RawMessage
	named      map[string]json.RawMessage
	err        error
}

// parse takes valid JSON, or nothing. It stops at maxParams, since each takes many times its bytes.
func (a *arguments) parse(params json.RawMessage) bool {
	d := json.NewDecoder(bytes.NewReader(params))
	d.UseNumber() // so that no number fails
	opening, _ := d.Token()
	if opening == json.Delim('{') {
		a.named = make(map[string]json.RawMessage)
	} else if opening != json.Delim('[') {
		return opening == nil
	}
	for count := 0; d.More(); count++ {
		var key json.Token
		if a.named != nil {
			key, _ = d.Token()
		}
		var value json.RawMessage
		if count == maxParams || d.Decode(&value) != nil {
			*a = arguments{}
			return false
		} else if name, named := key.(string); named {
			a.named[name] = value
		} else {
			a.positional = append(a.positional, value)
		}
	}
	return true
}

func (a *arguments) fail(name, problem string) {
	a.err = cmp.Or[error](a.err, &failure{codeInvalidParams, name + " " + problem})
}

func (a *arguments) raw(position int, name string) json.RawMessage {
	if position < len(a.positional) {
		return a.positional[position]
	}
	return a.named[name]
}

func optional[T bool | string | uint32](a *arguments, position int, name string) (value T) {
	if raw := a.raw(position, name); raw != nil && json.Unmarshal(raw, &value) != nil {
		a.fail(name, fmt.Sprintf("must be a %T", value))
	}
	return value
}

func required[T bool | string | uint32](a *arguments, position int, name string) T {
	if raw := a.raw(position, name); raw == nil || string(raw) == "null" {
		a.fail(name, "is missing")
	}
	return optional[T](a, position, name)
}

// hash reads the first argument.
func (a *arguments) hash(name string) chainhash.Hash {
	h, err := config.ParseHash(required[string](a, 0, name))
	if err != nil {
		a.fail(name, "must be 64 hexadecimal digits")
	}
	return h
}

// A hash is written backwards, as Bitcoin's are. So is a script's.
type hash chainhash.Hash

func (h hash) MarshalText() ([]byte, error) { return []byte(chainhash.Hash(h).String()), nil }

func hashes(in []chainhash.Hash) []hash {
	out := make([]hash, len(in))
	for i := range in {
		out[i] = hash(in[i])
	}
	return out
}
