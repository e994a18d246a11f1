package rpc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
)

// A Client calls one node.
type Client struct {
	Address     string // HOST:PORT
	Credentials Credentials

	path string
}

// ErrUnauthorized reports that a node has refused a client's credentials.
var ErrUnauthorized = errors.New("wrong or missing RPC credentials")

// ForWallet returns a client whose calls go to a named wallet.
func (c *Client) ForWallet(name string) *Client {
	// A server would tidy the names "." and ".." away, and so reach another wallet.
	return &Client{c.Address, c.Credentials, "wallet/" + strings.ReplaceAll(url.PathEscape(name), ".", "%2E")}
}

// direct ignores the environment's HTTP proxy, which must not see the credentials.
var direct = &http.Client{Transport: &http.Transport{}}

// Call calls a method with positional parameters, and decodes its result.
func Call[R any](ctx context.Context, c *Client, method string, params ...any) (result R, err error) {
	results, err := Batch[R](ctx, c, method, [][]any{params})
	if err != nil {
		return result, err
	}
	return results[0], nil
}

// Batch calls a method once with each set of parameters, and fails if any call does.
func Batch[R, P any](ctx context.Context, c *Client, method string, params []P) ([]R, error) {
	requests := make([]Request, len(params))
	for i, p := range params {
		encoded, err := json.Marshal(p)
		if err != nil {
			return nil, err
		}
		requests[i] = Request{ID: fmt.Append(nil, i), Method: method, Params: encoded}
	}
	body, err := c.post(ctx, requests)
	if err != nil {
		return nil, err
	}
	var replies []struct {
		Result R      `json:"result"`
		Error  *Error `json:"error"`
	}
	if err := json.Unmarshal(body, &replies); err != nil || len(replies) != len(requests) {
		return nil, fmt.Errorf("%s gave an unexpected answer to %s: %.200q", c.Address, method, body)
	}
	results := make([]R, len(replies))
	for i, reply := range replies {
		if reply.Error != nil {
			return nil, reply.Error
		}
		results[i] = reply.Result
	}
	return results, nil
}

func (c *Client) post(ctx context.Context, requests []Request) ([]byte, error) {
	body, err := json.Marshal(requests)
	if err != nil {
		return nil, err
	}
	return c.send(ctx, http.MethodPost, "/"+c.path, body)
}

// Get fetches a path of the node's HTTP server.
func (c *Client) Get(ctx context.Context, path string) ([]byte, error) {
	return c.send(ctx, http.MethodGet, path, nil)
}

func (c *Client) send(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://"+c.Address+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	user, password, _ := strings.Cut(string(c.Credentials), ":")
	request.SetBasicAuth(user, password)
	reply, err := direct.Do(request)
	if err != nil {
		return nil, fmt.Errorf("cannot reach a node at %s: %w", c.Address, err)
	}
	defer func() { _ = reply.Body.Close() }()
	if reply.StatusCode == http.StatusUnauthorized {
		return nil, fmt.Errorf("%s answered %s: %w", c.Address, reply.Status, ErrUnauthorized)
	}
	if body, err = io.ReadAll(reply.Body); err == nil && reply.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s answered %s: %.200s", c.Address, reply.Status, bytes.TrimSpace(body))
	}
	return body, err
}
