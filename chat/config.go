package chat

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"

	"github.com/tooluse/tooluse"
)

// Config configures a [Handler]. Store and Authorize are required.
type Config struct {
	// Store keeps the chats. It takes the place of any store in a Runner's own configuration.
	// The list route works only if it is a [tooluse.Lister].
	Store tooluse.Store

	// Authorize is called for each request. It returns the user's id, and the Runner that is to
	// answer them. An error refuses the request with 401, and is neither shown nor logged.
	// Chats are stored under the user's id, so that id must never change, and must be unique
	// across tenants.
	//
	// Authorize may read the body, for fields that the page has added. With the default Backend,
	// the context that tools get has the values of the request's context.
	Authorize func(*http.Request) (user string, runner *tooluse.Runner, err error)

	// BrowserTools names the tools whose results come from the page. Their handlers must return
	// [tooluse.Later]. The page cannot give the result of any other call: see [Handler.Resolve].
	BrowserTools []string

	// CiteFiles has the model cite the documents that users attach: see [tooluse.Cited].
	CiteFiles bool

	// TrustedOrigins lists the other sites whose pages may make requests, such as
	// "https://app.example.com". The Handler adds no CORS headers and answers no preflight
	// requests, so those pages also need CORS middleware in front of it.
	TrustedOrigins []string

	// ClientVersion is the major version of the page's "ai" package: 7, the default, or 6.
	// A version 6 client fails on some chunks of version 7, such as the one that removes the
	// text of a failed attempt.
	ClientVersion int

	// MaxBodyBytes is the size of the largest request. Unless it is told otherwise, useChat sends
	// the whole history, with its files, every time. The default is 32 MiB.
	MaxBodyBytes int64
	// MaxRunsPerUser is how many of one user's chats may run at once. The default is 4.
	MaxRunsPerUser int
	// MaxReplayBytes limits the events that the default Backend keeps in memory for pages that
	// join a run late. The events of the reply being written are kept in addition. Past the limit,
	// the Backend keeps a copy of the conversation instead. That takes time to make, and a page
	// that joins then misses only the progress of earlier calls. The default is 1 MiB.
	MaxReplayBytes int

	// Backend runs the chats. The default runs them in this process, which must then be the
	// only one that serves them.
	Backend Backend

	// Logger gets the errors whose details the browser is not shown. The default is [slog.Default].
	Logger *slog.Logger
}

func (c *Config) check() error {
	var faults []error
	fault := func(is bool, format string, args ...any) {
		if is {
			faults = append(faults, fmt.Errorf("chat: Config."+format, args...))
		}
	}
	fault(c.Store == nil, "Store is nil")
	fault(c.Authorize == nil, "Authorize is nil: it must say who the user is")
	fault(c.ClientVersion != 0 && c.ClientVersion < 6, "ClientVersion is %d, and must be 6 or later", c.ClientVersion)
	fault(c.MaxBodyBytes < 0, "MaxBodyBytes is negative")
	fault(c.MaxRunsPerUser < 0, "MaxRunsPerUser is negative")
	fault(c.MaxReplayBytes < 0, "MaxReplayBytes is negative")
	return errors.Join(faults...)
}
