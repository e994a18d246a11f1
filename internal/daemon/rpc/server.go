// Package rpc is JSON-RPC over HTTP in Bitcoin Core's dialect: the server, its
// authentication and a client. It knows no method but help and getrpcinfo.
package rpc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
)

// maxBody holds the largest block as hexadecimal.
const maxBody = 16 << 20

// A Request is one call.
type Request struct {
	Version string          `json:"jsonrpc,omitempty"`
	ID      json.RawMessage `json:"id,omitempty"`
	Method  string          `json:"method"`
	Params  json.RawMessage `json:"params,omitempty"`
}

// A response in version 1 has both a result and an error, and in version 2 only one.
type response struct {
	Version string          `json:"jsonrpc,omitempty"`
	Result  json.RawMessage `json:"result,omitempty"`
	Error   json.RawMessage `json:"error,omitempty"`
	ID      json.RawMessage `json:"id"`

	status int
	silent bool // a notification gets no answer
}

var null = json.RawMessage("null")

// ServeHTTP answers one call or a batch.
func (m *Methods) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		http.Error(w, fmt.Sprintf("the body is cut off or above %d bytes", maxBody), http.StatusRequestEntityTooLarge)
		return
	}
	status, reply := m.serve(withWallet(r).Context(), bytes.TrimSpace(body))
	if reply == nil {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	reply = append(reply, '\n')
	// Some clients cannot read a reply in chunks.
	w.Header().Set("Content-Length", strconv.Itoa(len(reply)))
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(reply) // the client may have left
}

// serve returns no reply to notifications.
func (m *Methods) serve(ctx context.Context, body []byte) (status int, reply json.RawMessage) {
	var batch []json.RawMessage
	var single response
	switch {
	case !json.Valid(body):
		single.settle(nil, Fail(CodeParse, "Parse error"))
	case body[0] == '{':
		if single = m.answer(ctx, body); single.silent {
			return 0, nil
		}
	case body[0] != '[' || json.Unmarshal(body, &batch) != nil:
		single.settle(nil, Fail(CodeParse, "Top-level object parse error"))
	default:
		replies := []response{}
		for _, call := range batch {
			if reply := m.answer(ctx, call); !reply.silent {
				replies = append(replies, reply)
			}
		}
		if len(replies) == 0 && len(batch) > 0 {
			return 0, nil
		}
		return http.StatusOK, encode(replies)
	}
	return single.status, encode(single)
}

func (m *Methods) answer(ctx context.Context, call []byte) response {
	request, err := parseRequest(call)
	reply := response{Version: request.Version, ID: request.ID}
	if err != nil {
		reply.settle(nil, err)
		return reply
	}
	reply.settle(m.call(ctx, request))
	// In version 2 a method's failure is not one of HTTP.
	if request.Version != "" {
		reply.status, reply.silent = http.StatusOK, request.ID == nil
	}
	return reply
}

func (r *response) settle(result json.RawMessage, err error) {
	if r.Version == "" {
		r.Result, r.Error = null, null
	}
	if err == nil {
		r.Result, r.status = result, http.StatusOK
		return
	}
	failure, ok := errors.AsType[*Error](err)
	if !ok {
		failure = &Error{CodeMisc, err.Error()}
	}
	r.Error = encode(failure)
	switch failure.Code {
	case CodeMethodNotFound:
		r.status = http.StatusNotFound
	case CodeInvalidRequest:
		r.status = http.StatusBadRequest
	default:
		r.status = http.StatusInternalServerError
	}
}

// parseRequest returns what it has read even if it fails. The version is empty unless it is 2.0.
func parseRequest(call []byte) (request Request, err error) {
	var fields struct{ ID, JSONRPC, Method, Params json.RawMessage }
	if call[0] != '{' || json.Unmarshal(call, &fields) != nil {
		return Request{ID: null}, Fail(CodeInvalidRequest, "Invalid Request object")
	}
	request = Request{ID: fields.ID, Params: fields.Params}
	var version string
	switch {
	case !absent(fields.JSONRPC) && json.Unmarshal(fields.JSONRPC, &version) != nil:
		return request, Fail(CodeInvalidRequest, "jsonrpc field must be a string")
	case version == "2.0":
		request.Version = version
	}
	switch {
	case absent(fields.Method):
		err = Fail(CodeInvalidRequest, "Missing method")
	case json.Unmarshal(fields.Method, &request.Method) != nil:
		err = Fail(CodeInvalidRequest, "Method must be a string")
	case !absent(fields.Params) && fields.Params[0] != '[' && fields.Params[0] != '{':
		err = Fail(CodeInvalidRequest, "Params must be an array or object")
	}
	return request, err
}

func (m *Methods) call(ctx context.Context, request Request) (json.RawMessage, error) {
	found, err := m.find(request.Method)
	if err != nil {
		return nil, err
	}
	defer m.active.begin(request.Method)()
	return found.call(ctx, request.Params)
}
