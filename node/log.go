package node

import (
	"io"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/spar-node/spar/config"
)

// NewLogger returns the logger that checked settings ask for.
func NewLogger(w io.Writer, s *config.Settings) *zap.Logger {
	level, _ := zapcore.ParseLevel(s.LogLevel)
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeLevel = zapcore.ISO8601TimeEncoder, zapcore.CapitalLevelEncoder
	format.EncodeDuration = zapcore.StringDurationEncoder
	encoder := zapcore.NewConsoleEncoder(format)
	if s.LogFormat == "json" {
		encoder = zapcore.NewJSONEncoder(format)
	}
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), level))
}
