package main

import (
	"log/slog"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
	"go.uber.org/zap"
)

// adoptLibraryLogs sends to the node's log what libp2p, its DHT and Go's own packages would print
// in formats of their own. Those loggers belong to the process, so package node leaves them alone.
func adoptLibraryLogs(log *zap.Logger) {
	golog.SetPrimaryCore(log.Core())
	gologshim.SetDefaultHandler(golog.SlogHandler())
	slog.SetDefault(slog.New(golog.SlogHandler()))
}
