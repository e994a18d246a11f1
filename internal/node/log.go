package node

import (
	"io"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/spar-node/spar/internal/config"
)

// NewLogger returns the logger that checked settings ask for.
func NewLogger(w io.Writer, s *config.Settings) *zap.Logger {
	level, _ := zapcore.ParseLevel(s.LogLevel)
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeLevel = zapcore.ISO8601TimeEncoder, zapcore.CapitalLevelEncoder
	format.EncodeDuration = zapcore.StringDurationEncoder
	return zap.New(zapcore.NewCore(zapcore.NewConsoleEncoder(format), zapcore.Lock(zapcore.AddSync(w)), level))
}
