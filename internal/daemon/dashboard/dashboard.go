// Package dashboard is the web page of a node, or of all nodes of a devnet.
package dashboard

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/spar-node/spar/internal/daemon/rpc"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
	//go:embed page.js
	pageJS string
)

// A Backend is what the page shows. Blocks are named by hash.
type Backend interface {
	Overview(r *http.Request) (*Overview, error)
	Detail(r *http.Request, node, block string) (*Detail, error)

	// Drill starts one of the overview's drills.
	Drill(mode string) error
}

// A Dashboard serves the page to whoever has its link, or RPC credentials.
type Dashboard struct {
	token       string
	credentials []rpc.Credentials
	policy      string
	handler     http.Handler
}

// New returns the dashboard of a backend.
func New(backend Backend, credentials ...rpc.Credentials) *Dashboard {
	d, mux := &Dashboard{token: rand.Text(), credentials: credentials}, http.NewServeMux()
	page := strings.NewReplacer("/*style*/", pageCSS, "/*script*/", pageJS).Replace(pageHTML)
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_, _ = w.Write([]byte(page)) // the browser may have left
	})
	mux.Handle("GET /api/overview", serveJSON(backend.Overview))
	mux.Handle("GET /api/detail/{node}/{block}", serveJSON(func(r *http.Request) (*Detail, error) {
		return backend.Detail(r, r.PathValue("node"), r.PathValue("block"))
	}))
	mux.Handle("POST /api/drill/{mode}", serveJSON(func(r *http.Request) (*rpc.Null, error) { return nil, backend.Drill(r.PathValue("mode")) }))

	d.policy = fmt.Sprintf("default-src 'none'; connect-src 'self'; img-src data:; frame-ancestors 'none'; style-src %s; script-src %s", digest(pageCSS), digest(pageJS))
	d.handler = d.Guard(mux)
	return d
}

// Guard lets the page, and whoever has RPC credentials, reach a route. The token stays in the URL
// and a header. A cookie would go to every port of the host, and with requests that other sites cause.
func (d *Dashboard) Guard(route http.Handler) http.Handler {
	byPassword := rpc.Authenticate(route, d.credentials...)
	return http.NewCrossOriginProtection().Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", d.policy)
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		given := cmp.Or(r.Header.Get("X-Token"), r.URL.Query().Get("token"))
		if rpc.Credentials(d.token).Matches(rpc.Credentials(given)) {
			route.ServeHTTP(w, r)
		} else {
			byPassword.ServeHTTP(w, r)
		}
	}))
}

func digest(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// Link returns the address of the page at a server. Its token is good for the page
// alone, and until the process ends.
func (d *Dashboard) Link(server string) string { return "http://" + server + "/?token=" + d.token }

func (d *Dashboard) ServeHTTP(w http.ResponseWriter, r *http.Request) { d.handler.ServeHTTP(w, r) }

func serveJSON[T any](get func(*http.Request) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		value, err := get(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(value) // the browser may have left
	})
}
