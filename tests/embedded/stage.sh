# A stage that keeps the ledger: sh stage.sh STAGE. Files in the project folder steer it.
me=$TRUEUP_ASSET.$1
note() { echo "$1 $me $$ $PPID $TRUEUP_EXECUTION_ID" >>ledger; }
# Held for as long as this lives, so a second copy would find it taken.
exec 8>"$TRUEUP_ASSET.lock"
flock -n 8 || note overlap
[ -e "$me.stubborn" ] && trap '' TERM
[ -e "$me.polite" ] && trap 'exit 0' TERM
[ -e "$me.closes" ] && exec 9>&-
[ -e "$me.litters" ] && { tail -f /dev/null & }
echo "out of $me"
echo "err of $me" >&2
note start
[ -p "$me.gate" ] && read -r _ <"$me.gate"
echo "last of $me"
[ -e "$me.fail" ] && { note fail; exit 7; }
[ "$1" = run ] && touch "$TRUEUP_ASSET.good"
note end
