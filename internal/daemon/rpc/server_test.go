package rpc

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// The replies are those that Bitcoin Core's interface_rpc.py and rpc_named_arguments.py expect,
// but for an unknown version.
func TestVersionsBatchesAndStatuses(t *testing.T) {
	m := NewMethods()
	Add(m, "pay", "", func(_ context.Context, p struct {
		Amounts []int `json:"amounts" alias:"sums"`
		Options *struct {
			Rate int `json:"fee_rate"`
		} `json:"options,omitempty"`
	},
	) (string, error) {
		return fmt.Sprint(p.Amounts, p.Options), nil
	})
	const pay = `"method":"pay","params":`
	for _, c := range []struct {
		request string
		status  int
		reply   string
	}{
		{`{` + pay + `[[1]],"id":7}`, 200, `{"result":"[1] \u003cnil\u003e","error":null,"id":7}`},
		{`{"jsonrpc":"1.0","version":"1.1",` + pay + `[[1],{}]}`, 200, `{"result":"[1] \u0026{0}","error":null,"id":null}`},
		{`{"jsonrpc":"2.0","id":null,` + pay + `{"sums":[1],"fee_rate":2}}`, 200, `{"jsonrpc":"2.0","result":"[1] \u0026{2}","id":null}`},
		{`{"jsonrpc":"2.0","id":1,"method":"nope"}`, 200, `{"jsonrpc":"2.0","error":{"code":-32601,"message":"Method not found"},"id":1}`},
		{`{"id":1,"method":"nope"}`, 404, `{"result":null,"error":{"code":-32601,"message":"Method not found"},"id":1}`},
		{`{"jsonrpc":"2.0","method":"nope"}`, 204, ``},
		{`{"jsonrpc":"2.0"}`, 400, `{"jsonrpc":"2.0","error":{"code":-32600,"message":"Missing method"},"id":null}`},
		{`{"jsonrpc":2,"method":"help"}`, 400, `{"result":null,"error":{"code":-32600,"message":"jsonrpc field must be a string"},"id":null}`},
		{`{"jsonrpc":"1.1",` + pay + `[[]]}`, 200, `{"result":"[] \u003cnil\u003e","error":null,"id":null}`},
		{`{"method":1}`, 400, `"Method must be a string"`},
		{`{` + pay + `1}`, 400, `"Params must be an array or object"`},
		{``, 500, `{"result":null,"error":{"code":-32700,"message":"Parse error"},"id":null}`},
		{`null`, 500, `"Top-level object parse error"`},
		{`[]`, 200, `[]`},
		{`[{"jsonrpc":"2.0","method":"help"}]`, 204, ``},
		{`[{"jsonrpc":"2.0","method":"help"}, null]`, 200, `[{"result":null,"error":{"code":-32600,"message":"Invalid Request object"},"id":null}]`},
		{`{` + pay + `[[1,null]]}`, 500, `{"code":-3,"message":"amounts: JSON value of type null is not of expected type number"}`},
		{`{` + pay + `[[1],{"feerate":2}]}`, 500, `{"code":-8,"message":"options: Unexpected key feerate"}`},
		{`{` + pay + `{"amounts":[1],"sums":[2]}}`, 500, `specified multiple times`},
		{`{` + pay + `{"amounts":[1],"options":{},"fee_rate":2}}`, 500, `specified multiple times`},
		{`{` + pay + `{"fee_rate":2}}`, 500, `{"code":-1,"message":"missing parameter amounts; usage: pay amounts [options]"}`},
	} {
		reply := httptest.NewRecorder()
		m.ServeHTTP(reply, httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", strings.NewReader(c.request)))
		if reply.Code != c.status || !strings.Contains(reply.Body.String(), c.reply) {
			t.Errorf("%s: %d %s", c.request, reply.Code, reply.Body)
		}
	}
}
