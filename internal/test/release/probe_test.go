//go:build gate

package release

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"

	"github.com/spar-node/spar/internal/daemon/rpc"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A probe calls daemons of one build, and notes the form of what they answer.
type probe struct {
	surface
	routes []string

	// exercised has each method that a role offers, and whether a result of it was noted.
	exercised map[string]bool
}

// routeRow matches a row of the manual's table of HTTP paths.
var routeRow = regexp.MustCompile("(?m)^\\| `(/[^`]*)` \\|")

func newProbe(release build) *probe {
	p := &probe{surface: surface{}, exercised: map[string]bool{}}
	for _, row := range routeRow.FindAllStringSubmatch(release.read("docs/running.md"), -1) {
		p.routes = append(p.routes, row[1])
	}
	return p
}

func (d *daemon) label(method string) string { return method + " on a " + d.role + " node" }

// methods notes each method's parameters, by position and name, and how many a caller
// may give. So a new parameter passes only if it is optional and comes last.
func (p *probe) methods(d *daemon) {
	for usage := range strings.Lines(call[string](d, "help")) {
		words := strings.Fields(usage)
		method, params := d.label(words[0]), words[1:]
		p.exercised[method] = false
		for i, param := range params {
			p.add("%s: parameter %d is %s", method, i+1, strings.Trim(param, "[]"))
		}
		for count := len(params) - strings.Count(usage, "["); count <= len(params); count++ {
			p.add("%s takes %d parameters", method, count)
		}
	}
}

// result notes the shape of a method's result, and returns it. The variant tells apart
// the calls whose results differ in form.
func (p *probe) result(d *daemon, variant, method string, params ...any) json.RawMessage {
	d.t.Helper()
	result, err := rpc.Call[json.RawMessage](d.t.Context(), d.Client, method, params...)
	if err != nil {
		d.t.Errorf("%s on %v: %v", method, d, err)
		return json.RawMessage("null")
	}
	p.note(d, variant, method, result)
	return result
}

// awaitResult is result for a state that takes time. It calls until a result shows that
// state, and notes only that one.
func awaitResult[R any](p *probe, d *daemon, variant string, shows func(R) bool, method string, params ...any) {
	d.t.Helper()
	Eventually(d.t, fmt.Sprintf("%v has the result %q of %s", d, variant, method), func() bool {
		result, err := rpc.Call[json.RawMessage](d.t.Context(), d.Client, method, params...)
		if err != nil || !shows(decode[R](result)) {
			return false
		}
		p.note(d, variant, method, result)
		return true
	})
}

func (p *probe) note(d *daemon, variant, method string, result json.RawMessage) {
	path := d.label(method)
	if p.exercised[path] = true; variant != "" {
		path += " (" + variant + ")"
	}
	p.addShape(path+": result", result)
}

// failure notes the code of the error that a call must give.
func (p *probe) failure(d *daemon, mistake, method string, params ...any) {
	d.t.Helper()
	_, err := rpc.Call[json.RawMessage](d.t.Context(), d.Client, method, params...)
	if failure, ok := errors.AsType[*rpc.Error](err); ok {
		p.add("%s fails with code %d for %s", d.label(method), failure.Code, mistake)
	} else {
		d.t.Errorf("%s on %v gave no RPC error for %s: %v", method, d, mistake, err)
	}
}

// metricLine matches the name and kind of one of SPAR's own metrics.
var metricLine = regexp.MustCompile(`(?m)^# TYPE (spar_\w+) (\w+)$`)

// seriesLine matches such a metric's name with its labels, if it has any.
var seriesLine = regexp.MustCompile(`(?m)^spar_\w+\{.*\}`)

// pages notes how each route answers in some state, with and without credentials.
func (p *probe) pages(d *daemon, state string) {
	if len(p.routes) == 0 {
		d.t.Fatal("the release's docs/running.md lists no route")
	}
	for _, route := range p.routes {
		page := fmt.Sprintf("%s (%s)", d.label("GET "+route), state)
		status, _, _ := d.get(route, "")
		p.add("%s answers a stranger with %d", page, status)
		status, kind, body := d.get(route, d.Credentials)
		p.add("%s answers the operator with %d and %s", page, status, kind)
		if kind == "application/json" {
			p.addShape(page+": body", body)
		}
		for _, metric := range metricLine.FindAllSubmatch(body, -1) {
			p.add("a %s node has the %s %s", d.role, metric[2], metric[1])
		}
		for _, series := range seriesLine.FindAll(body, -1) {
			p.add("a %s node has the series %s", d.role, series)
		}
	}
}

// get leaves a stream's body unread, since it has no end.
func (d *daemon) get(route string, credentials rpc.Credentials) (status int, mediaType string, body []byte) {
	reply, err := http.DefaultClient.Do(d.request(d.t.Context(), route, credentials))
	Check(err)
	defer func() { _ = reply.Body.Close() }()
	if mediaType, _, _ = strings.Cut(reply.Header.Get("Content-Type"), ";"); mediaType != "text/event-stream" {
		body = Must(io.ReadAll(reply.Body))
	}
	return reply.StatusCode, mediaType, body
}

func (d *daemon) request(ctx context.Context, route string, credentials rpc.Credentials) *http.Request {
	request := Must(http.NewRequestWithContext(ctx, http.MethodGet, "http://"+d.Client.Address+route, nil))
	if user, password, given := strings.Cut(string(credentials), ":"); given {
		request.SetBasicAuth(user, password)
	}
	return request
}
