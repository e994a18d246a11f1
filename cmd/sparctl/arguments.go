package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

// normalise gives each flag two dashes, and puts the other words behind "--". So -named is
// not five short flags, and a method's -1 is a number.
func normalise(flags *pflag.FlagSet, args []string) []string {
	var named, words []string
	for i := 0; i < len(args); i++ {
		arg := args[i]
		bare := strings.TrimPrefix(strings.TrimPrefix(arg, "-"), "-")
		name, _, hasValue := strings.Cut(bare, "=")
		switch flag := flags.Lookup(name); {
		case arg == "--":
			words, i = append(words, args[i+1:]...), len(args)
		case bare == arg || bare == "":
			words = append(words, arg)
		case arg == "-h" || arg == "-?":
			named = append(named, "--help")
		case arg == "-v" || arg == "-version":
			named = append(named, "--version")
		case flag == nil && arg[1] != '-' && (len(words) > 0 || bare[0] >= '0' && bare[0] <= '9'):
			words = append(words, arg)
		case flag == nil || hasValue || flag.NoOptDefVal != "":
			named = append(named, "--"+bare)
		case i+1 == len(args):
			return []string{"--" + bare} // which cobra refuses for want of a value
		default:
			i++
			named = append(named, "--"+bare+"="+args[i])
		}
	}
	return slices.Concat(named, []string{"--"}, words)
}

// readInput takes what -stdinrpcpass and -stdin ask for, and returns all the arguments.
func (o *options) readInput(input io.Reader, args []string) ([]string, error) {
	reader := bufio.NewReader(input)
	for first := true; o.stdin || o.stdinPassword && first; first = false {
		line, err := reader.ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, fmt.Errorf("read standard input: %w", err)
		}
		text := strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r")
		switch {
		case o.stdinPassword && first:
			if o.password = text; text == "" {
				return nil, cli.Usage(errors.New("-stdinrpcpass: standard input holds no password"))
			}
		case line != "":
			args = append(args, text)
		}
		if errors.Is(err, io.EOF) {
			break
		}
	}
	return args, nil
}

// call converts words by the types that the node's help gives, and calls a method with them.
func call(ctx context.Context, client *rpc.Client, method string, words []string, named bool) (json.RawMessage, error) {
	var signature rpc.Signature
	if len(words) > 0 {
		help, err := rpc.Call[string](ctx, client, "help", method)
		if err != nil {
			return nil, err
		}
		signature = rpc.ParseHelp(help)
	}
	convert := signature.Positional
	if named {
		convert = signature.Named
	}
	results, err := rpc.Batch[json.RawMessage](ctx, client, method, []json.RawMessage{convert(words)})
	if err != nil {
		return nil, err
	}
	return results[0], nil
}
