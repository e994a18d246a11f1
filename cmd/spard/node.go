package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/bytesize"
	"github.com/spar-node/spar/internal/base/source"
	"github.com/spar-node/spar/node"
)

func fullCommand() *cobra.Command {
	c := newNodeCommand(config.Full, "Run a node that stores, validates and serves whole blocks")
	s, flags := &c.settings, c.Flags()
	flags.StringVar(&s.ExternalAddr, "externaladdr", "", "`ip:port` at which others reach this node, if it is behind NAT")
	flags.BoolVar(&s.Mine, "mine", s.Mine, "mine blocks without end")
	flags.DurationVar(&s.MineInterval, "mine-interval", s.MineInterval, "pause before each block that --mine mines; 0s off regtest unless set")
	flags.StringVar(&s.MiningAddr, "miningaddr", s.MiningAddr, "`address` that --mine and getblocktemplate pay (default: the wallet)")
	flags.BoolVar(&s.TopUp, "topup", s.TopUp, "sample withheld blocks, to rebuild them with few light nodes")
	flags.BoolVar(&s.AllowMisbehavior, "allow-misbehavior", s.AllowMisbehavior, "offer generatebadblock, for drills on regtest")
	flags.StringVar(&s.ZMQPubHashBlock, "zmqpubhashblock", "", "publish the hash of each new tip over ZeroMQ at this `tcp://host:port`")
	flags.StringVar(&s.ZMQPubRawBlock, "zmqpubrawblock", "", "publish the block of each new tip over ZeroMQ at this `tcp://host:port`")
	flags.StringVar(&s.ZMQPubHashTx, "zmqpubhashtx", "", "publish the id of each new transaction over ZeroMQ at this `tcp://host:port`")
	flags.StringVar(&s.ZMQPubRawTx, "zmqpubrawtx", "", "publish each new transaction over ZeroMQ at this `tcp://host:port`")
	return c.Command
}

func lightCommand() *cobra.Command {
	c := newNodeCommand(config.Light, "Run a node that samples blocks instead of downloading them")
	s, flags := &c.settings, c.Flags()
	cli.ConfidenceFlag(c.Command, &s.Confidence)
	flags.DurationVar(&s.SampleTimeout, "sample-timeout", s.SampleTimeout, "time for which a request may stall, after which a block is pending; tripled by --proxy unless set")
	flags.Var((*bytesize.Size)(&s.DownloadBelow), "download-below", "download smaller payloads instead of sampling them; 0 samples all that are not empty")
	flags.IntVar(&s.SampleDepth, "sample-depth", s.SampleDepth, "sample this many `blocks` of a chain that every dialled peer holds, and take deeper ones on their word; 0 samples all")
	flags.StringVar(&s.Proxy, "proxy", "", "send all traffic through the SOCKS5 proxy, such as Tor, at this `host:port`")
	flags.StringVar(&s.Trust, "trust", s.Trust, "accept the block with this `hash` and its ancestors without sampling")
	return c.Command
}

type nodeCommand struct {
	*cobra.Command
	settings      config.Settings
	network, file string
	check         bool
}

func newNodeCommand(role config.Role, short string) *nodeCommand {
	c := &nodeCommand{settings: config.Defaults(role)}
	c.Command = &cobra.Command{
		Use: string(role), Short: short, Args: cli.Args(), RunE: cli.Run(c.run),
		Long: short + ".\n\nEach flag is also an environment variable, such as SPAR_RPCLISTEN, and a key of the\n" +
			"--config file. A flag beats the environment, which beats the file.",
	}
	s, flags := &c.settings, c.Flags()
	flags.StringVar(&c.file, "config", "", "TOML `file` of settings")
	flags.BoolVar(&c.check, "check", false, "print the settings in force, and exit")
	flags.StringVar(&c.network, "network", s.Network.Name, "regtest, regtest-weak for the bad-code drill, or a network's TOML file")
	flags.StringVar(&s.DataDir, "datadir", "", "data `directory` (default ~/.spar/NETWORK/"+string(role)+")")
	flags.StringArrayVar(&s.Listen, "listen", s.Listen, "IP:PORT or `multiaddr` to listen on, and may be repeated; off regtest a full node takes the network's port")
	flags.StringArrayVar(&s.Connect, "connect", nil, "`multiaddr` of a peer, from its getnodeinfo; may be repeated")
	flags.StringVar(&s.RPCListen, "rpclisten", s.RPCListen, "`host:port` for JSON-RPC, the dashboard and monitoring")
	flags.StringVar(&s.RPCUser, "rpcuser", "", "RPC user, accepted beside the cookie file")
	flags.StringVar(&s.RPCPass, "rpcpass", "", "RPC password")
	flags.StringVar(&s.Electrum, "electrum", "", "serve the Electrum protocol over plain TCP at this `host:port`")
	flags.StringVar(&s.LogLevel, "loglevel", s.LogLevel, "debug, info, warn or error")
	flags.StringVar(&s.LogFormat, "logformat", s.LogFormat, "text or json")
	return c
}

func (c *nodeCommand) run(cmd *cobra.Command, _ []string) error {
	sources := source.New(c.Flags())
	err := c.resolve(sources)
	if wrong, ok := errors.AsType[*config.SettingError](err); ok {
		err = fmt.Errorf("%s: %w", sources.Origin(wrong.Name), wrong.Err)
	}
	if err != nil {
		return cli.Usage(err)
	}
	if c.check {
		for _, warning := range c.settings.Warnings() {
			cmd.PrintErrln("spard: warning:", warning)
		}
		return cli.PrintJSON(cmd.OutOrStdout(), c.settings)
	}
	// Near this size the collector works harder, in place of letting the heap double.
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(map[config.Role]int64{config.Full: 800 << 20, config.Light: 180 << 20}[c.settings.Role])
	}
	// Go would end the node, with no clean stop, when the reader of its log is gone.
	signal.Ignore(syscall.SIGPIPE)
	log := node.NewLogger(cmd.ErrOrStderr(), &c.settings)
	adoptLibraryLogs(log)
	n, err := node.Start(cmd.Context(), c.settings, log)
	if err == nil {
		err = n.Wait()
	}
	if err != nil && c.settings.LogFormat == "json" {
		log.Error("node failed", zap.Error(err))
		return cli.ErrReported
	}
	return err
}

// resolve adds the environment and the file to the flags, and then the defaults that
// depend on other settings.
func (c *nodeCommand) resolve(sources *source.Sources) error {
	s := &c.settings
	err := sources.Environment("SPAR_")
	if err == nil && c.file != "" {
		err = c.readFile(sources)
	}
	if err != nil {
		return err
	}
	if s.Network, err = config.LoadNetwork(c.network); err != nil {
		return &config.SettingError{Name: "network", Err: err}
	}
	if s.RPCListen == "" { // only a program that embeds a node has another way to it
		return &config.SettingError{Name: "rpclisten", Err: errors.New(`"" is not HOST:PORT`)}
	}
	return cmp.Or(s.Adapt(c.Flags().Changed), s.Check())
}

// readFile takes the file's paths as relative to the file.
func (c *nodeCommand) readFile(sources *source.Sources) error {
	file := source.ExpandHome(c.file)
	taken, err := sources.File(file)
	for key, path := range map[string]*string{"datadir": &c.settings.DataDir, "network": &c.network} {
		if err == nil && slices.Contains(taken, key) && *path != "" && (key == "datadir" || config.IsNetworkFile(*path)) {
			*path, err = source.Beside(file, *path)
		}
	}
	return err
}
