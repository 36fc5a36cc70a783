"""The text that is sent to a warehouse: one statement that only reads."""

import logging
import re
from functools import lru_cache

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.tokenizer_core import Token, TokenType

from trueup.engine.ports import Unavailable

logging.getLogger("sqlglot").setLevel(logging.ERROR)  # its warnings quote the query

_OPENERS = (TokenType.SELECT, TokenType.WITH, TokenType.L_PAREN, TokenType.VALUES, TokenType.FROM)
_WRITING_WORDS = (TokenType.INSERT, TokenType.UPDATE, TokenType.DELETE, TokenType.MERGE, TokenType.INTO)
_WRITING_NODES = (exp.Insert, exp.Update, exp.Delete, exp.Merge, exp.Into, exp.Lock)
# A read-only transaction lets these through.
_SIDE_EFFECTS = re.compile(
    r"set_config|dblink\w*|lo_(import|export|unlink)|pg_(try_)?advisory_lock\w*"
    r"|pg_(terminate|cancel)_backend|pg_reload_conf|pg_stat_reset\w*|get_lock",
    re.IGNORECASE,
)
_PART = r"""\s*(?:"((?:[^"]|"")+)"|`([^`]+)`|([^."`]*[^."`\s]))\s*"""


@lru_cache(maxsize=16384)
def bounded_query(sql: str, dialect: str) -> str:
    """The user's text, unchanged, inside a query that returns at most two rows. Raises Unavailable."""
    try:
        tokens = sqlglot.tokenize(sql, read=dialect)
    except SqlglotError:
        raise Unavailable("the query has an unclosed quote or comment") from None
    while tokens and tokens[-1].token_type == TokenType.SEMICOLON:
        tokens.pop()
    if not tokens:
        raise Unavailable("the query is empty")
    text = sql[: tokens[-1].end + 1]
    if any(token.token_type == TokenType.SEMICOLON for token in tokens):
        raise Unavailable("the query must be one read-only statement, and this is several")
    if writes := _writes(text, tokens, dialect):
        raise Unavailable(
            f"the query must be read-only, and this one uses {writes.upper()}; move that to a sync"
        )
    return f"select * from (\n{text}\n) as checked limit 2"


def _writes(text: str, tokens: list[Token], dialect: str) -> str | None:
    if tokens[0].token_type not in _OPENERS:
        return tokens[0].text
    depth = 0
    for token, following in zip(tokens, (*tokens[1:], None), strict=True):
        depth += (token.token_type == TokenType.L_PAREN) - (token.token_type == TokenType.R_PAREN)
        if depth < 0:
            raise Unavailable("the query closes a parenthesis that it did not open")
        if following and following.token_type == TokenType.L_PAREN and _SIDE_EFFECTS.fullmatch(token.text):
            return token.text
    try:
        node = sqlglot.parse_one(text, read=dialect).find(*_WRITING_NODES)
        return None if node is None else "a row lock" if isinstance(node, exp.Lock) else node.key
    except (SqlglotError, RecursionError):  # the server knows more syntax than the parser does
        return next((token.text for token in tokens if token.token_type in _WRITING_WORDS), None)


@lru_cache(maxsize=16384)
def name_parts(name: str) -> tuple[str, ...]:
    """`analytics."Daily.Orders"` as its parts. Each is taken as written, capitals and all."""
    if not re.fullmatch(rf"{_PART}(\.{_PART}){{0,2}}", name):
        raise Unavailable(f'{name} is not a name; write it like orders, analytics.orders or "My.Orders"')
    return tuple(double.replace('""', '"') or back or bare for double, back, bare in re.findall(_PART, name))


def quoted(name: str, dialect: str) -> str:
    return ".".join(exp.to_identifier(part, quoted=True).sql(dialect) for part in name_parts(name))


@lru_cache(maxsize=16384)
def newest_query(table: str, column: str, dialect: str) -> str:
    if len(name_parts(column)) > 1:
        raise Unavailable(f"{column} is not the name of a column; leave out the table, or quote the name")
    source = quoted(table, dialect)
    return f"select max(t.{quoted(column, dialect)}), exists(select 1 from {source}) from {source} as t"
