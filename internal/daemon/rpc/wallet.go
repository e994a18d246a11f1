package rpc

import (
	"context"
	"net/http"
	"strings"
)

type walletKey struct{}

// Wallet returns the name in a call's path, if that is /wallet/NAME. The name may be empty.
func Wallet(ctx context.Context) (name string, named bool) {
	name, named = ctx.Value(walletKey{}).(string)
	return name, named
}

func withWallet(r *http.Request) *http.Request {
	if name, named := strings.CutPrefix(r.URL.Path, "/wallet/"); named {
		return r.WithContext(context.WithValue(r.Context(), walletKey{}, name))
	}
	return r
}
