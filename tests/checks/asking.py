from trueup.api.definition import Key, Query, SecretKey, Warehouse


def warehouse(name="db", size=2):
    return Warehouse(Key("shop", name), None, SecretKey("shop", name, "url"), size)


async def ask(warehouses, sql="select true", *, on="db", size=2, timeout=30):
    return await warehouses.check("c", Query(warehouse(on, size), sql, timeout))
