package anthropicsdk

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/tidwall/gjson"
)

// statusOfException has the exceptions that can end a Bedrock stream. The SDK
// passes their names on as error types, which say nothing about retrying.
var statusOfException = map[string]int{
	"validationexception":         http.StatusBadRequest,
	"accessdeniedexception":       http.StatusForbidden,
	"throttlingexception":         http.StatusTooManyRequests,
	"internalserverexception":     http.StatusInternalServerError,
	"modelstreamerrorexception":   http.StatusInternalServerError,
	"serviceunavailableexception": http.StatusServiceUnavailable,
	"modeltimeoutexception":       http.StatusGatewayTimeout,
}

// restateExceptions returns the event stream with Bedrock's exceptions as the
// Claude API's errors. Each line is passed on as it comes, pings included.
func restateExceptions(stream io.ReadCloser) io.ReadCloser {
	return &exceptionReader{Closer: stream, lines: bufio.NewReaderSize(stream, 16<<10)}
}

type exceptionReader struct {
	io.Closer
	lines *bufio.Reader
	rest  []byte
	err   error
}

func (r *exceptionReader) Read(p []byte) (int, error) {
	if len(r.rest) == 0 && r.err == nil {
		switch r.rest, r.err = r.lines.ReadSlice('\n'); {
		case r.err == nil:
			r.rest = restateLine(r.rest)
		case errors.Is(r.err, bufio.ErrBufferFull):
			r.err = nil
		}
	}
	if len(r.rest) == 0 {
		return 0, r.err
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

func restateLine(line []byte) []byte {
	if !bytes.HasPrefix(line, []byte(`data: {"type":"error"`)) {
		return line
	}
	failure := gjson.GetBytes(line[len("data: "):], "error")
	name := failure.Get("type").Str
	status, known := statusOfException[strings.ToLower(name)]
	if !known {
		return line
	}
	code := strings.ToUpper(name[:1]) + name[1:] // as it is spelt outside a stream
	return fmt.Appendf(nil, "data: %s\n", errorBody(status, code, failure.Get("message").Str))
}
