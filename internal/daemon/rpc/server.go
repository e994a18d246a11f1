// Package rpc is JSON-RPC over HTTP in Bitcoin Core's dialect: the server, its
// authentication and a client. It knows no method but help.
package rpc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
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
	r = withWallet(r)
	w.Header().Set("Content-Type", "application/json")
	var batch []json.RawMessage
	if !bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) || json.Unmarshal(body, &batch) != nil {
		if reply := m.answer(r.Context(), body); reply.silent {
			w.WriteHeader(http.StatusNoContent)
		} else {
			w.WriteHeader(reply.status)
			_ = json.NewEncoder(w).Encode(reply) // the client may have left
		}
		return
	}
	replies := []response{}
	for _, call := range batch {
		if reply := m.answer(r.Context(), call); !reply.silent {
			replies = append(replies, reply)
		}
	}
	_ = json.NewEncoder(w).Encode(replies)
}

func (m *Methods) answer(ctx context.Context, call []byte) response {
	var request Request
	result, err := m.call(ctx, call, &request)
	reply := response{Result: null, Error: null, ID: request.ID, status: http.StatusOK}
	if request.Version == "2.0" {
		reply = response{Version: "2.0", ID: request.ID, status: http.StatusOK, silent: request.ID == nil}
	}
	if err == nil {
		reply.Result = result
		return reply
	}
	failure, ok := errors.AsType[*Error](err)
	if !ok {
		failure = &Error{CodeMisc, err.Error()}
	}
	reply.Error, _ = json.Marshal(failure) // a number and a string always encode
	switch {
	case reply.Version != "":
	case failure.Code == CodeMethodNotFound:
		reply.status = http.StatusNotFound
	case failure.Code == CodeInvalidRequest:
		reply.status = http.StatusBadRequest
	default:
		reply.status = http.StatusInternalServerError
	}
	return reply
}

func (m *Methods) call(ctx context.Context, call []byte, request *Request) (json.RawMessage, error) {
	if !json.Valid(call) {
		return nil, Fail(CodeParse, "Parse error")
	}
	if json.Unmarshal(call, request) != nil || request.Method == "" {
		return nil, Fail(CodeInvalidRequest, "A request must be an object with a method")
	}
	found, err := m.find(request.Method)
	if err != nil {
		return nil, err
	}
	return found.call(ctx, request.Params)
}
