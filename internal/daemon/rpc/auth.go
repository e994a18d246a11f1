package rpc

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spar-node/spar/internal/base/atomicfile"
	"github.com/spar-node/spar/internal/base/notify"
)

// A running node leaves these in its data directory, for local clients.
const (
	cookieFile  = ".cookie"
	addressFile = "rpc.addr"
)

// Credentials are "user:password".
type Credentials string

// Advertise writes the server's address and a fresh cookie to a data directory.
func Advertise(dir, address string) (Credentials, error) {
	cookie := "__cookie__:" + rand.Text()
	if err := atomicfile.Write(filepath.Join(dir, cookieFile), []byte(cookie), 0o600); err != nil {
		return "", err
	}
	return Credentials(cookie), atomicfile.Write(filepath.Join(dir, addressFile), []byte(address+"\n"), 0o600)
}

// Withdraw removes what Advertise wrote.
func Withdraw(dir string) error {
	return errors.Join(os.RemoveAll(filepath.Join(dir, addressFile)), os.RemoveAll(filepath.Join(dir, cookieFile)))
}

// Discover returns a client for the node that runs in a data directory.
func Discover(dir string) (*Client, error) {
	address, err := os.ReadFile(filepath.Join(dir, addressFile))
	if err != nil {
		return nil, fmt.Errorf("no node is running in %s: %w", dir, err)
	}
	cookie, err := os.ReadFile(filepath.Join(dir, cookieFile))
	if err != nil {
		return nil, err
	}
	return &Client{Address: strings.TrimSpace(string(address)), Credentials: Credentials(cookie)}, nil
}

// Matches compares in constant time.
func (c Credentials) Matches(other Credentials) bool {
	a, b := sha256.Sum256([]byte(c)), sha256.Sum256([]byte(other))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1
}

// Authenticate lets through only requests whose basic authentication is accepted.
func Authenticate(next http.Handler, accepted ...Credentials) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, password, given := r.BasicAuth()
		for _, c := range accepted {
			if given && c.Matches(Credentials(user+":"+password)) {
				next.ServeHTTP(w, r)
				return
			}
		}
		if given {
			notify.Wait(r.Context(), nil, 250*time.Millisecond) // slows guessing
		}
		w.Header().Set("WWW-Authenticate", `Basic realm="jsonrpc"`)
		http.Error(w, ErrUnauthorized.Error(), http.StatusUnauthorized)
	})
}
